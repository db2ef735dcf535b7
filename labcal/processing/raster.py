"""The front view of a two-axis scan, by FFTs.

Every stop sees a pixel alike, but for a shift. So back-projection is a convolution over the scanned plane,
one for each channel and each vector of the range filters' basis. The stops need no grid: they are spread
onto a lattice that is fine enough for the filters, and the pixels are interpolated from it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, sparse, special

from labcal.arrays import ComplexArray, FloatArray, is_recorded, phasor
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp
from labcal.processing.coarse_grid import Grid
from labcal.processing.compression import basis_of, matched_filters
from labcal.processing.elevations import ElevationNode

# A Kaiser-windowed sinc of this reach and shape, at this oversampling, errs by less than -50 dB.
_OVERSAMPLING, _REACH, _KAISER_BETA = 1.35, 7, 5.5
_PHASES, _TABLE_STEPS_PER_CELL = 1024, 64
_SAME_HEIGHT_M = 4e-6
# A lattice point costs as much as this many stops at one pixel, for each range cell and some to spare.
_POINT_COST, _SPARE_CELLS, _MOST_POINTS = 30, 4, 2**24
_VALUES_AT_ONCE = 2**20


class Raster:
    """`stops_m` are (stop, 3) at z = 0. The grid's rows run along y and its columns along x."""

    def __init__(self, grid: Grid, stops_m: FloatArray, antennas_m: FloatArray, chirp: Chirp) -> None:
        self._chirp, self._stops_m, self._z_m = chirp, stops_m, grid.origin_m[2]
        self._pixels_m = [
            grid.origin_m[axis] + grid.lines[1 - axis] * grid.steps_m[1 - axis, axis] for axis in (0, 1)
        ]
        nearest_m = np.abs(self._z_m - antennas_m[:, 2]).min()
        self._spacings_m, self._apart_m = [], []
        for pixels_m, places_m, own_m in zip(self._pixels_m, stops_m.T, antennas_m.T, strict=False):
            aside_m = max(
                pixels_m.max() - places_m.min() - own_m.min(), places_m.max() + own_m.max() - pixels_m.min()
            )
            sine = math.sin(math.atan2(aside_m + _REACH * chirp.wavelength_m, nearest_m))
            spacing_m = SPEED_OF_LIGHT_M_PER_S / chirp.frequencies_hz[-1] / (4 * sine * _OVERSAMPLING)
            steps = np.arange(1 - _n_points(places_m, spacing_m), _n_points(pixels_m, spacing_m))
            self._spacings_m.append(spacing_m)
            self._apart_m.append(pixels_m.min() - places_m.min() + spacing_m * steps)

    @classmethod
    def if_quicker(
        cls, grid: Grid, stops_m: FloatArray, antennas_m: FloatArray, chirp: Chirp
    ) -> "Raster | None":
        if np.abs(grid.steps_m * [[1, 0, 1], [0, 1, 1]]).max() > 1e-12:
            return None
        raster = cls(grid, stops_m, antennas_m, chirp)
        n_points = math.prod(map(len, raster._apart_m))
        farthest_m = math.hypot(*(np.abs(apart_m).max() for apart_m in raster._apart_m), raster._z_m)
        n_cells = (farthest_m - abs(raster._z_m)) / chirp.range_resolution_m + _SPARE_CELLS
        is_quicker = _POINT_COST * n_points * n_cells < len(stops_m) * math.prod(map(len, grid.lines))
        return raster if is_quicker and n_points < _MOST_POINTS else None

    def image(
        self,
        samples: ComplexArray,
        tx_m: FloatArray,
        rx_m: FloatArray,
        levels: list[ElevationNode],
        on_share_done: Callable[[float], None],
    ) -> ComplexArray:
        """The sum over stops and channels."""
        chirp, (x_m, y_m) = self._chirp, self._apart_m
        legs_m = [
            np.sqrt((y_m[:, None] - y) ** 2 + ((x_m - x) ** 2 + (self._z_m - z) ** 2))
            for x, y, z in (*tx_m, *rx_m)
        ]
        nearest_m, farthest_m = min(map(np.min, legs_m)), max(map(np.max, legs_m))
        step_m, basis = (
            chirp.range_resolution_m / _TABLE_STEPS_PER_CELL,
            basis_of(chirp, nearest_m, farthest_m),
        )
        tables = basis.conj().T @ matched_filters(
            chirp, np.arange(nearest_m, farthest_m + 2 * step_m, step_m)
        )
        spread, shape = self._spreading(), [fft.next_fast_len(len(apart_m)) for apart_m in (y_m, x_m)]
        spectrum, channels = np.zeros(shape, np.complex64), np.argwhere(is_recorded(samples).any(axis=0))
        for done, level in enumerate(levels):
            shares = (
                level.shares(np.stack(np.broadcast_arrays(x_m, y_m[:, None], self._z_m), -1))
                if level.correct
                else 1
            )
            if not np.any(shares):
                continue
            parts = np.array_split(samples, -(-samples.size // _VALUES_AT_ONCE))
            reduced = np.concatenate(
                [level.corrected(part).reshape(-1, chirp.n_samples) @ basis for part in parts]
            )
            reduced = reduced.reshape(*samples.shape[:3], -1)
            for number, (tx, rx) in enumerate(channels, 1):
                ranges_m = (legs_m[tx] + legs_m[len(tx_m) + rx]) / 2
                index = ((ranges_m - nearest_m) / step_m + 0.5).astype(np.intp)
                carrier = phasor(-2 * chirp.wavenumber_rad_per_m * ranges_m) * np.float32(shares)
                for table, plane in zip(tables, spread(reduced[:, tx, rx]), strict=True):
                    spectrum += fft.fft2(table[index] * carrier, shape, overwrite_x=True) * fft.fft2(
                        plane, shape
                    )
                on_share_done((done + number / len(channels)) / len(levels))
        across, up = map(_weights, self._pixels_m, self._spacings_m)
        whole = fft.ifft2(spectrum)[len(y_m) - up.shape[0] : len(y_m), len(x_m) - across.shape[0] : len(x_m)]
        return np.asarray(up.T @ whole @ across, complex)

    def _spreading(self) -> Callable[[ComplexArray], ComplexArray]:
        """From (stop, n) to (n, y, x) on the lattice: first within each row of the scan, then across them."""
        x_m, y_m, _ = self._stops_m.T
        steps, rows = np.unique(np.rint((y_m - y_m.min()) / _SAME_HEIGHT_M), return_inverse=True)
        heights = np.r_[y_m.min() + steps[:-1] * _SAME_HEIGHT_M, y_m.max()]
        across, up = map(_weights, (x_m, heights), self._spacings_m)
        n_across = across.shape[0]
        points = across.indices + np.repeat(rows * n_across, 2 * _REACH)
        by_row = sparse.csc_array((across.data, points, across.indptr), (len(heights) * n_across, len(x_m)))

        def spread(values: ComplexArray) -> ComplexArray:
            in_rows = by_row @ np.ascontiguousarray(values).view(np.float32)
            planes = (up @ in_rows.reshape(len(heights), -1)).view(np.complex64)
            return np.asarray(planes.reshape(up.shape[0], n_across, -1).transpose(2, 0, 1))

        return spread


def _n_points(places_m: FloatArray, spacing_m: float) -> int:
    return int(np.ptp(places_m) / spacing_m + 0.5) + 2 * _REACH + 1


def _weights(places_m: FloatArray, spacing_m: float) -> sparse.csc_array:
    """(lattice point, place). The lattice begins just far enough before the least place."""
    apart = np.arange(1 - _REACH, _REACH + 1) - np.arange(_PHASES)[:, None] / _PHASES
    taper = special.i0(_KAISER_BETA * np.sqrt(1 - (apart / _REACH) ** 2)) / special.i0(_KAISER_BETA)
    table = (np.sinc(apart) * taper).astype(np.float32)
    first, phase = np.divmod(np.rint((places_m - places_m.min()) / spacing_m * _PHASES).astype(int), _PHASES)
    points = first[:, None] + np.arange(2 * _REACH)
    starts = 2 * _REACH * np.arange(len(places_m) + 1)
    shape = _n_points(places_m, spacing_m), len(places_m)
    return sparse.csc_array((table[phase].ravel(), points.ravel(), starts), shape)
