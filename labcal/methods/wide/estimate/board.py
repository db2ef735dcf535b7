"""The board as the estimator holds it."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import ComplexArray
from labcal.methods.wide.estimate.basis import Modes, Orders
from labcal.methods.wide.estimate.gaussian_process import Patterns
from labcal.methods.wide.geometry.layout import ChannelLayout


@dataclass(frozen=True, eq=False)
class BoardModel:
    """log response = (along_chirp + modes.shapes patterns(direction)) orders.curves, per channel and sample.

    `along_chirp` is what all directions share, (channel, order).
    """

    layout: ChannelLayout
    orders: Orders
    modes: Modes
    along_chirp: ComplexArray
    patterns: Patterns

    @classmethod
    def without_patterns(cls, layout: ChannelLayout, logs: ComplexArray) -> "BoardModel":
        """From each channel's log response, (channel, sample)."""
        orders, modes = Orders.of(layout.chirp), Modes.of(layout)
        along_chirp = np.linalg.lstsq(orders.curves, logs.T, rcond=None)[0].T
        return cls(layout, orders, modes, along_chirp, Patterns.flat(len(modes.spread)))

    def times(self, logs: ComplexArray) -> "BoardModel":
        """With each channel's constant times exp(logs)."""
        along_chirp = self.along_chirp.copy()
        along_chirp[:, 0] += logs
        return replace(self, along_chirp=along_chirp)
