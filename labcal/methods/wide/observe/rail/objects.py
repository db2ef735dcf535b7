"""The scene cut into objects, and each channel's reading of each.

An object is the cells that rise to one peak. Its reading is the factor, at each node along the chirp, by
which a channel sees it otherwise than the scene's plain model says.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, sparse

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, power
from labcal.methods.scene_start import SCENE_CAUSES
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.basis import Orders
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.observe.rail.scene import SceneFit
from labcal.results.quality import UnusableSweep

_LEAST_OBJECTS = 3
_HANN_KERNEL = np.array([0.25, 0.5, 0.25])
# A near object is smeared over the angle that the array fills as seen from it. Its parts must stay together.
_BLUR_SHARE, _LEAST_BLUR_CELLS = 0.3, 0.7
# How far the sidelobes of an object reach, in (sines, bins).
_SIDELOBE_REACH = (41, 7), (5, 21)
# Against order 0: this keeps an object of very few cells from giving wild higher orders.
_ORDER_RIDGE = 0.02


@dataclass(frozen=True, eq=False)
class Objects:
    """`cells` are flat indices into (sine, bin), and `owners` the object that each belongs to."""

    cells: IntArray
    owners: IntArray
    cell_sines: FloatArray
    ranges_m: FloatArray

    def __len__(self) -> int:
        return len(self.ranges_m)

    def sums(self, by_cell: FloatArray) -> FloatArray:
        return np.bincount(self.owners, by_cell.ravel()[self.cells], len(self))

    def operator(self, probes: ComplexArray) -> sparse.csr_array:
        """From each object's orders, (object x order), to the cells."""
        n_cells, orders = probes[..., 0].size, np.arange(tuning.PATTERN_ORDERS)
        values = probes.reshape(n_cells, -1)[self.cells][:, orders]
        places = np.repeat(self.cells, len(orders)), (self.owners[:, None] * len(orders) + orders).ravel()
        return sparse.csr_array((values.ravel(), places), shape=(n_cells, len(self) * len(orders)))


@dataclass(frozen=True, eq=False)
class Ratios:
    """`values` is (object, node, channel). `noise` is a first guess of their variance, (object, channel).

    `signal_to_residual` is each object's power over that of the residual around it.
    """

    values: ComplexArray
    noise: FloatArray
    signal_to_residual: FloatArray


def find_objects(aperture: Aperture, fitted: SceneFit, most: int) -> Objects:
    """The clearest ones, by their power over what their cells leave unexplained."""
    sharp = ndimage.convolve1d(fitted.scene, _HANN_KERNEL, axis=0, mode="constant")
    level = power(ndimage.convolve1d(sharp, _HANN_KERNEL * (-1, 1, -1), axis=1, mode="constant"))
    for bins, range_m in aperture.groups:
        smear_cells = np.ptp(aperture.sweep.array.line_m) / range_m / (aperture.sines[1] - aperture.sines[0])
        blur_cells = np.hypot(_LEAST_BLUR_CELLS, _BLUR_SHARE * smear_cells)
        level[:, bins] = ndimage.gaussian_filter1d(level[:, bins], blur_cells, axis=0, mode="constant")
    peak_of = _peaks_uphill(level, aperture.bins)
    peaks = np.unique(peak_of)
    around = np.max([ndimage.maximum_filter(level, reach) for reach in _SIDELOBE_REACH], axis=0)
    peaks = peaks[level.flat[peaks] > tuning.SIDELOBE_SHARE * around.flat[peaks]]

    candidates = _objects_at(peaks, peak_of, aperture, level)
    signal_to_residual = _signal_to_residual(candidates, fitted, aperture.on_line)
    best = np.argsort(-signal_to_residual)[:most]
    best = best[signal_to_residual[best] > tuning.OBJECT_OVER_RESIDUAL]
    if len(best) < _LEAST_OBJECTS:
        raise UnusableSweep(f"Hardly any echo fits a still scene. Face more objects. {SCENE_CAUSES}")
    return _objects_at(np.sort(peaks[best]), peak_of, aperture, level)


def _peaks_uphill(level: FloatArray, bins: IntArray) -> IntArray:
    """For each cell, the flat index of the peak that the steepest way up leads to."""
    rows, columns = np.indices(level.shape)
    uphill, highest = np.arange(level.size).reshape(level.shape), level.copy()
    for row_step, column_step in np.ndindex(3, 3):
        row = np.clip(rows + row_step - 1, 0, len(level) - 1)
        column = np.clip(columns + column_step - 1, 0, len(bins) - 1)
        is_higher = (level[row, column] > highest) & (np.abs(bins[column] - bins) <= 1)
        uphill = np.where(is_higher, row * len(bins) + column, uphill)
        highest = np.where(is_higher, level[row, column], highest)
    peak_of = uphill.ravel()
    while not np.array_equal(further := peak_of[peak_of], peak_of):
        peak_of = further
    return peak_of


def _objects_at(peaks: IntArray, peak_of: IntArray, aperture: Aperture, level: FloatArray) -> Objects:
    cells = np.flatnonzero(np.isin(peak_of, peaks))
    owners, weights = np.searchsorted(peaks, peak_of[cells]), level.flat[cells].astype(float) + TINY
    rows, columns = np.unravel_index(cells, level.shape)
    sines, ranges_m = (
        np.bincount(owners, weights * values, len(peaks)) / np.bincount(owners, weights, len(peaks))
        for values in (aperture.sines[rows], aperture.ranges_m[columns])
    )
    return Objects(cells, owners, sines, ranges_m)


def _signal_to_residual(objects: Objects, fitted: SceneFit, on_line: BoolArray) -> FloatArray:
    strength, mean = power(fitted.scene), (on_line / on_line.sum()).astype(np.float32)
    echo, residual = (
        objects.sums(strength * each) for each in (power(fitted.echoes), power(fitted.beams) @ mean)
    )
    return np.asarray(echo / (residual + TINY))


def probes_of(aperture: Aperture, scene: ComplexArray, orders: Orders) -> ComplexArray:
    """(sine, bin, order): FFT(L IFFT(S)) for each order L along the chirp."""
    whole = np.zeros((len(scene), aperture.chirp.n_samples), np.complex64)
    whole[:, aperture.bins] = scene
    in_time = fft.ifft(whole)
    by_order = [fft.fft(in_time * curve)[:, aperture.bins] for curve in orders.curves.T.astype(np.float32)]
    return np.stack(by_order, axis=-1)


def added_cells(
    objects: Objects, probes: ComplexArray, factors: ComplexArray, orders: Orders
) -> ComplexArray:
    """D, (sine, bin, channel), from the objects' (object, node, channel) factors."""
    by_order = (orders.from_nodes @ (factors - 1)).astype(np.complex64)
    added = objects.operator(probes) @ by_order.reshape(-1, factors.shape[-1])
    return np.asarray(added).reshape(*probes.shape[:2], -1)


def read_objects(
    objects: Objects, fitted: SceneFit, probes: ComplexArray, orders: Orders, on_line: BoolArray
) -> Ratios:
    """What the residual adds to the factors that the scene was fitted with."""
    n_orders, n_channels = tuning.PATTERN_ORDERS, len(on_line)
    beams, echoes = fitted.beams.reshape(-1, n_channels), fitted.echoes.reshape(-1, 1)
    adjoint = objects.operator(probes).conj().T.tocsr()
    pulls = (adjoint @ beams).reshape(len(objects), n_orders, n_channels)
    gains = np.abs(adjoint[::n_orders] @ echoes) + TINY
    # The orders are orthonormal over the whole of an object, but its cells cut their skirts off.
    overlap = (adjoint @ probes[..., :n_orders].reshape(-1, n_orders)).reshape(
        len(objects), n_orders, n_orders
    )
    overlap = overlap / (overlap[:, :1, :1].real + TINY) + np.diag(_ORDER_RIDGE * (np.arange(n_orders) > 0))
    steps = np.linalg.solve(overlap, pulls / gains[:, None]) @ fitted.reveal
    noise = abs(adjoint[::n_orders]).power(2) @ power(beams) / gains.astype(float) ** 2
    return Ratios(orders.at_nodes @ steps, noise, _signal_to_residual(objects, fitted, on_line))
