"""The error that a calibration leaves in each direction, freed of the sweep's own noise.

A cell's error is the calibration's, plus noise, clutter and multipath of its own. Two cells in one direction
but at different ranges share only the first. So the mean of their product is the calibration's error squared,
however noisy each is. Its scatter sets the floor.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, power
from labcal.diagnostics.validation.cells import Cells
from labcal.diagnostics.validation.scene import RailScene
from labcal.results.stated_error import OFF_LEVEL_DEG_PER_SINE

# Real: patterns stay alike over 0.14 in sine, and the cells of one piece of furniture over half a metre.
_SAME_DIRECTION, _APART_M = 0.03, 0.5
# Multipath makes even a strong cell err, so all that are less noisy than this weigh alike.
_EQUAL_BELOW_VARIANCE = math.radians(15) ** 2
# An object this far off level, in degrees of error that its height brings, counts half.
_OFF_LEVEL_DEG = 3.0
# A cell that strays from its direction's mean by this variance counts a quarter: first loosely, then tightly.
_SOFTNESSES = (0.1, 0.1, 0.02, 0.02, 0.02, 0.02)
# The other rows show where a cell mixes objects of several heights, but they also stray more by themselves.
_OTHER_ROWS_SHARE = 0.3
# Directions count alike, in strips of this sine, once their pairs weigh this much.
_STRIP, _ENOUGH_PAIRS = 0.08, 0.05
# On a longer line, a roll of the board tilts every high echo. A tilt only moves the beam, and is left out.
_LONG_LINE_WAVELENGTHS = 5
_SIGMAS = 2.0


class Measured(NamedTuple):
    """An rms error, and the smallest that the sweep could tell from none. Both are in the same unit."""

    error: float
    floor: float

    @property
    def most(self) -> float:
        return math.hypot(self.error, self.floor)

    @property
    def least(self) -> float:
        return math.sqrt(max(self.error**2 - self.floor**2, 0))


@dataclass(frozen=True, eq=False)
class ResidualError:
    """Each row is one ordered pair of cells. `products` are (pair, 3), each a mean over channels.

    They are of the line's phases, its gains, and the other rows' phases, in radians or nepers squared.
    `objects` number the first cell's object, as the cells of one object err together.
    """

    azimuths_deg: FloatArray
    weights: FloatArray
    objects: IntArray
    products: FloatArray

    def within(self, sector_deg: tuple[float, float]) -> FloatArray:
        """The pairs' weights, and zero outside the sector."""
        return np.asarray(
            self.weights * (self.azimuths_deg >= sector_deg[0]) * (self.azimuths_deg <= sector_deg[1])
        )

    def coverage(self, sector_deg: tuple[float, float]) -> float:
        """The share of the sector's directions that are measured."""
        n_strips = np.ptp(np.sin(np.radians(sector_deg))) / _STRIP
        return min(float(self.within(sector_deg).sum() / max(n_strips, 1)), 1.0)

    def phase_deg(self, sector_deg: tuple[float, float]) -> Measured:
        return Measured(*np.degrees(self._rms(0, sector_deg)).tolist())

    def gain_nepers(self, sector_deg: tuple[float, float]) -> Measured:
        return self._rms(1, sector_deg)

    def other_rows_deg(self, sector_deg: tuple[float, float]) -> Measured:
        return Measured(*np.degrees(self._rms(2, sector_deg)).tolist())

    def _rms(self, column: int, sector_deg: tuple[float, float]) -> Measured:
        weights, products = self.within(sector_deg), self.products[:, column]
        if not weights.any():
            return Measured(math.nan, math.nan)
        weights = weights / weights.sum()
        # About the whole sweep's mean, so that a sector with a single pair does not seem certain.
        pulls = np.bincount(self.objects, weights * (products - np.average(products, weights=self.weights)))
        sigma = 2 * np.linalg.norm(pulls)  # An object is in each of its pairs twice.
        return Measured(math.sqrt(max(weights @ products, 0)), math.sqrt(_SIGMAS * sigma))


def residual_error_of(scene: RailScene, cells: Cells) -> ResidualError:
    line, sines = scene.on_line, cells.sines
    first, second = _near_pairs(sines)
    near = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(len(sines), len(sines)))
    logs = np.log(cells.ratios / cells.ratios[:, line].mean(axis=1, keepdims=True) + TINY)
    logs -= logs[:, line].mean(axis=1, keepdims=True)
    logs[:, line] /= cells.sensitivity
    across_m = scene.midpoints_m[:, 0] - scene.midpoints_m[line, 0].mean()
    tilts = logs.imag[:, line] @ across_m[line] / np.sum(across_m[line] ** 2)
    if np.ptp(across_m[line]) > _LONG_LINE_WAVELENGTHS * scene.sweep.chirp.wavelength_m:
        logs -= 1j * np.outer(tilts, across_m)
        weights = _weights(cells, logs, line, near)
    else:
        weights = _weights(cells, logs, line, near)
        logs -= 1j * np.outer(_of_mount(tilts, sines, weights / (near @ weights)), across_m)

    apart = np.abs(cells.ranges_m[first] - cells.ranges_m[second]) > _APART_M
    first, second = first[apart], second[apart]
    products = [
        np.einsum("pc,pc->p", values[first], values[second]) / max(values.shape[1], 1)
        for values in (logs.imag[:, line], logs.real[:, line], logs.imag[:, ~line])
    ]
    middles, pair_weights = (sines[first] + sines[second]) / 2, weights[first] * weights[second]
    strips = ((middles + 1) / _STRIP).astype(int)
    pair_weights /= np.bincount(strips, pair_weights)[strips] + _ENOUGH_PAIRS
    places = np.c_[cells.ranges_m[first] // _APART_M, sines[first] // _STRIP]
    objects = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return ResidualError(np.degrees(np.arcsin(middles)), pair_weights, objects, np.transpose(products))


def _near_pairs(sines: FloatArray) -> tuple[IntArray, IntArray]:
    """In both orders, and each cell with itself."""
    one, other = KDTree(sines[:, None]).query_pairs(_SAME_DIRECTION, output_type="ndarray").T
    own = np.arange(len(sines))
    return np.r_[one, other, own], np.r_[other, one, own]


def _weights(cells: Cells, logs: ComplexArray, line: BoolArray, near: sparse.csr_array) -> FloatArray:
    off_level = (OFF_LEVEL_DEG_PER_SINE * cells.up_sines / _OFF_LEVEL_DEG) ** 2
    beforehand = 1 / (1 + cells.variances / _EQUAL_BELOW_VARIANCE + off_level)
    means, shares = np.zeros_like(logs), np.where(line, 1, _OTHER_ROWS_SHARE) / line.sum()
    for softness in _SOFTNESSES:
        weights = beforehand / (1 + power(logs - means) @ shares / softness) ** 2
        means = near @ (weights[:, None] * logs) / (near @ weights)[:, None]
    return np.asarray(weights)


def _of_mount(tilts: FloatArray, sines: FloatArray, weights: FloatArray) -> FloatArray:
    """The part of each cell's tilt that a turned board and an error in the rail's scale explain."""
    shapes, roots = np.c_[np.ones(len(sines)), sines, np.sqrt(1 - sines**2)], np.sqrt(weights)
    return np.asarray(shapes @ np.linalg.lstsq(shapes * roots[:, None], tilts * roots, rcond=None)[0])
