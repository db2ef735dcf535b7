"""The patterns between the observations: a Gaussian process for each mode and order along the chirp.

Its covariance is a sum of parts, broad to fine in each angle. `hyperparameters` finds the size of each.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from labcal.arrays import ComplexArray, FloatArray
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.observations import Locations

N_SMOOTH_PARTS = 2 * len(tuning.ACROSS_WIDTHS) * len(tuning.UP_WIDTHS)
# Of the plain parts: three for misplacement, two for nearness, and one for restarts.
_LARGEST_PLAIN_RAD = (np.inf, np.inf, np.inf, tuning.MOST_NEARNESS_RAD_M, tuning.MOST_NEARNESS_RAD_M, np.inf)
LARGEST_SIZES = np.r_[np.full(N_SMOOTH_PARTS, np.inf), _LARGEST_PLAIN_RAD] ** 2
N_PARTS = len(LARGEST_SIZES)
# Patterns grow toward the sides. Those parts are as large as the others at this sine.
_GROWTH_SINE = 0.6


def covariance_parts(first: Locations, second: Locations) -> FloatArray:
    """(part, first, second)."""
    parts = np.empty((N_PARTS, len(first), len(second)), np.float32)
    across = [_bell(first.sines, second.sines, width) for width in tuning.ACROSS_WIDTHS]
    upward = [_bell(first.up_sines, second.up_sines, width) for width in tuning.UP_WIDTHS]
    growth = np.outer(first.sines**2, second.sines**2).astype(np.float32) / _GROWTH_SINE**4
    for index, (one, other) in enumerate(product(across, upward)):
        np.multiply(one, other, out=parts[2 * index])
        np.multiply(parts[2 * index], growth, out=parts[2 * index + 1])
    for index, (one, other) in enumerate(zip(_plain_terms(first), _plain_terms(second), strict=True)):
        np.outer(one, other, out=parts[N_SMOOTH_PARTS + index])
    # Between runs the radar may have been restarted.
    parts[-1] = np.equal.outer(first.runs, second.runs) * (first.runs > 0)[:, None]
    return parts


def _bell(first: FloatArray, second: FloatArray, width: float) -> FloatArray:
    """Cut off where single precision would underflow, which is slow."""
    apart = (np.subtract.outer(first, second) / width).astype(np.float32)
    return np.asarray(np.exp(-0.5 * np.minimum(apart**2, 40)))


def _plain_terms(locations: Locations) -> list[FloatArray]:
    """An antenna's misplacement in x, y and z; and what its filters and its baseline's error do up close."""
    sines, nearness = locations.sines, locations.nearness_per_m
    ahead = np.sqrt(np.maximum(1 - sines**2 - locations.up_sines**2, 0))
    return [sines, locations.up_sines, ahead - 1, nearness, nearness * sines**2]


@dataclass(frozen=True, eq=False)
class Patterns:
    """`sizes` are the parts' variances, (order, part), and `weights` are (order, object, mode).

    `mean` gives what was known beforehand, (place, order, mode). The process is then what that lacks.
    """

    locations: Locations
    sizes: FloatArray
    weights: ComplexArray
    mean: Callable[[Locations], ComplexArray] | None = None

    @classmethod
    def flat(cls, n_modes: int) -> "Patterns":
        sizes, weights = (
            np.zeros((tuning.PATTERN_ORDERS, N_PARTS)),
            np.zeros((tuning.PATTERN_ORDERS, 1, n_modes)),
        )
        return cls(Locations.of(np.zeros(1)), sizes, weights)

    def at(self, locations: Locations, n_orders: int = tuning.PATTERN_ORDERS) -> ComplexArray:
        """Logarithms, (place, order, mode), less each mode's constant."""
        sizes, weights = self.sizes[:n_orders].astype(np.float32), self.weights[:n_orders]
        covariance = np.tensordot(sizes, covariance_parts(locations, self.locations), 1)
        logs = np.asarray(covariance @ weights.real + 1j * (covariance @ weights.imag)).swapaxes(0, 1)
        return logs + self.mean(locations)[:, :n_orders] if self.mean else logs
