"""The elevations at which a raw sweep is corrected for imaging, and each one's share in a pixel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray

_UP_SINES = 0.07 * np.arange(-4, 5)

Correction: TypeAlias = Callable[[ComplexArray, float], ComplexArray]


@dataclass(frozen=True, eq=False)
class ElevationNode:
    """Without `correct` the samples are calibrated already, and count fully in every pixel."""

    correct: Correction | None
    node: int
    up: FloatArray

    def corrected(self, samples: ComplexArray) -> ComplexArray:
        if self.correct:
            samples = self.correct(samples, float(np.degrees(np.arcsin(_UP_SINES[self.node]))))
        return samples.astype(np.complex64, copy=False)

    def shares(self, from_radar_m: FloatArray) -> FloatArray:
        """Of (..., 3) pixels, as seen from the board's origin."""
        up_sines = from_radar_m @ self.up / np.maximum(np.linalg.norm(from_radar_m, axis=-1), TINY)
        return np.asarray(np.interp(up_sines, _UP_SINES, np.eye(len(_UP_SINES))[self.node]))


def elevations(correct: Correction | None, roll_rad: float) -> list[ElevationNode]:
    up = np.array([-np.sin(roll_rad), np.cos(roll_rad), 0])
    return [ElevationNode(correct, node, up) for node in range(len(_UP_SINES) if correct else 1)]
