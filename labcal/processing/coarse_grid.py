"""Back-projecting on fewer pixels than are asked for, and interpolating the rest.

With the carrier taken out, an image changes no faster than its resolution allows, and most grids are finer.
"""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, IntArray, phasor
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp

# A Kaiser-windowed sinc of this reach and shape, at this oversampling, errs by less than -50 dB.
_OVERSAMPLING, _REACH, _KAISER_BETA = 1.35, 7, 5.5
_PROBES, _LEAST_SAVING = 5, 1.3
_REGULAR_WITHIN_M = 1e-8


@dataclass(frozen=True, eq=False)
class CoarseGrid:
    """`pixels_m` are (row, column, 3). Each of `weights` takes one axis to the fine grid."""

    pixels_m: FloatArray
    weights: tuple[FloatArray, FloatArray]
    fine_m: FloatArray
    centre_m: FloatArray
    wavenumber: float

    def refine(self, image: ComplexArray) -> ComplexArray:
        smooth = (image * self._carrier(self.pixels_m)).astype(np.complex64)
        rows, columns = (weights.astype(np.complex64) for weights in self.weights)
        return np.asarray(rows @ smooth @ columns.T * self._carrier(self.fine_m).conj(), complex)

    def _carrier(self, pixels_m: FloatArray) -> ComplexArray:
        apart_m = pixels_m - self.centre_m
        return phasor(2 * self.wavenumber * np.sqrt(np.einsum("...k,...k", apart_m, apart_m)))


def coarse_grid(pixels_m: FloatArray, antennas_m: FloatArray, n_tx: int, chirp: Chirp) -> CoarseGrid | None:
    """None unless the pixels are a regular grid, fine enough to save on.

    `antennas_m` is (stop, antenna, 3).
    """
    if pixels_m.ndim != 3 or min(pixels_m.shape[:2]) <= 2 * _REACH:
        return None
    origin_m, counts = pixels_m[0, 0], pixels_m.shape[:2]
    steps_m = np.array([pixels_m[-1, 0] - origin_m, pixels_m[0, -1] - origin_m]) / (
        np.array(counts)[:, None] - 1
    )

    def grid(rows: FloatArray, columns: FloatArray) -> FloatArray:
        return np.asarray(origin_m + rows[:, None, None] * steps_m[0] + columns[:, None] * steps_m[1])

    if np.abs(grid(*map(np.arange, counts)) - pixels_m).max() > _REGULAR_WITHIN_M:
        return None
    ends_m = antennas_m[_outermost(antennas_m[:, 0, :2])]
    midpoints_m = (ends_m[:, :n_tx, None] + ends_m[:, None, n_tx:]).reshape(-1, 3) / 2
    centre_m = (midpoints_m.min(axis=0) + midpoints_m.max(axis=0)) / 2
    probes_m = grid(*(np.linspace(0, count - 1, _PROBES) for count in counts)).reshape(-1, 3)
    with np.errstate(all="ignore"):
        spacings = np.pi / (_OVERSAMPLING * _fastest_rad(probes_m, ends_m, n_tx, centre_m, steps_m, chirp))
    if not np.all(spacings < np.array(counts) / _REACH):
        return None
    (rows, row_weights), (columns, column_weights) = map(_axis, counts, spacings)
    if len(rows) * len(columns) * _LEAST_SAVING > np.prod(counts):
        return None
    return CoarseGrid(
        grid(rows, columns), (row_weights, column_weights), pixels_m, centre_m, chirp.wavenumber_rad_per_m
    )


def _outermost(places_m: FloatArray) -> IntArray:
    """The stops at the ends of a rail, or at the edges and corners of a scanned area."""
    along_m = places_m @ np.array([[1, 0, 1, 1], [0, 1, 1, -1]])
    return np.unique(np.r_[along_m.argmin(axis=0), along_m.argmax(axis=0)])


def _fastest_rad(
    probes_m: FloatArray,
    antennas_m: FloatArray,
    n_tx: int,
    centre_m: FloatArray,
    steps_m: FloatArray,
    chirp: Chirp,
) -> FloatArray:
    """Along each axis, the most that any pair's phase turns against the carrier's from pixel to pixel."""

    def lengthening_m(from_m: FloatArray) -> FloatArray:
        apart_m = probes_m - from_m[..., None, :]
        return np.asarray(apart_m / np.linalg.norm(apart_m, axis=-1, keepdims=True) @ steps_m.T)

    legs_m = lengthening_m(antennas_m)
    paths_m = legs_m[:, :n_tx, None] + legs_m[:, None, n_tx:]
    wavenumbers = 2 * np.pi * chirp.frequencies_hz[[0, -1]] / SPEED_OF_LIGHT_M_PER_S
    turns_rad = np.multiply.outer(wavenumbers, paths_m) - 2 * chirp.wavenumber_rad_per_m * lengthening_m(
        centre_m
    )
    return np.asarray(np.abs(turns_rad).reshape(-1, 2).max(axis=0))


def _axis(count: int, spacing: float) -> tuple[FloatArray, FloatArray]:
    """The coarse places, in fine pixels, and the (fine, coarse) weights."""
    fine = np.arange(count, dtype=float)
    places = spacing * np.arange(1 - _REACH, (count - 1) / spacing + _REACH)
    if len(places) >= count:
        return fine, np.eye(count)
    apart = np.subtract.outer(fine, places) / spacing
    near = np.abs(apart) < _REACH
    weights = np.zeros(apart.shape)
    taper = np.i0(_KAISER_BETA * np.sqrt(1 - (apart[near] / _REACH) ** 2)) / np.i0(_KAISER_BETA)
    weights[near] = np.sinc(apart[near]) * taper
    return places, weights
