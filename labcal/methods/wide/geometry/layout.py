"""The channels that are fitted, in the order of the (tx, rx) table, and where they sit on the board."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labcal.arrays import BoolArray, FloatArray
from labcal.dsp.spectrum import tukey
from labcal.methods.wide import tuning
from labcal.model.chirp import Chirp
from labcal.model.geometry import AntennaArray

_SAME_ROW_DECIMALS_M = 5


@dataclass(frozen=True, eq=False)
class ChannelLayout:
    """With `has_known_heights`, the motion itself tells each observation's elevation."""

    array: AntennaArray
    chirp: Chirp
    live: BoolArray
    has_known_heights: bool = False

    @cached_property
    def on_line(self) -> BoolArray:
        return np.asarray(self.array.on_line[self.live])

    @property
    def sees_heights(self) -> bool:
        return self.has_known_heights or not self.on_line.all()

    @cached_property
    def midpoints_m(self) -> FloatArray:
        """Halfway from each TX to its RX, with the line at zero height and depth; (channel, 3)."""
        virtual_m = self.array.virtual_m
        return np.asarray(virtual_m[self.live] - virtual_m[self.array.on_line][0] * (0, 1, 1))

    @cached_property
    def across_m(self) -> FloatArray:
        """Each midpoint's x, from the middle of the line."""
        return np.asarray(self.midpoints_m[:, 0] - self.midpoints_m[self.on_line, 0].mean())

    @cached_property
    def squares_m2(self) -> FloatArray:
        """Their squares, less the line's mean."""
        return np.asarray(self.across_m**2 - self.across_m[self.on_line].var())

    @cached_property
    def baselines_m(self) -> FloatArray:
        return np.asarray(self.array.baseline_m[self.live])

    @property
    def levers_rad(self) -> FloatArray:
        """Each channel's phase per unit of the elevation's sine."""
        return np.asarray(-2 * self.chirp.wavenumber_rad_per_m * self.midpoints_m[:, 1])

    @cached_property
    def rows_off_line(self) -> list[BoolArray]:
        """From the nearest."""
        heights_m = np.round(self.midpoints_m[:, 1], _SAME_ROW_DECIMALS_M)
        ordered_m = sorted(set(heights_m[~self.on_line].tolist()), key=lambda own_m: (abs(own_m), own_m))
        return [(heights_m == height_m) & ~self.on_line for height_m in ordered_m]


def window_of(chirp: Chirp) -> FloatArray:
    return tukey(chirp.n_samples, tuning.TAPERED_SHARE_OF_CHIRP)
