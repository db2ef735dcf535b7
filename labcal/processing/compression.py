"""Range compression for imaging: each chirp's matched filter, over just the ranges that an image spans."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from labcal.arrays import ComplexArray, FloatArray, phasor, unit_hann
from labcal.model.chirp import Chirp

# Linear interpolation between profiles this fine errs by -50 dB.
_OVERSAMPLING = 6
# Over more cells than this, an FFT is quicker than a basis.
_MOST_CELLS_BY_BASIS = 30
_BASIS_OVERSAMPLING, _LEAST_SINGULAR_VALUE = 2, 1e-3


def matched_filters(chirp: Chirp, ranges_m: FloatArray) -> ComplexArray:
    """(sample, range). The residual video phase depends on range alone, so it goes into the profiles."""
    return np.asarray(
        phasor(-np.outer(chirp.beat_rad_per_m, ranges_m) - _video_rad(chirp, ranges_m))
        * unit_hann(chirp.n_samples)[:, None]
    )


def basis_of(chirp: Chirp, nearest_m: float, farthest_m: float) -> ComplexArray:
    """(sample, few), orthonormal. Neighbouring ranges' filters are so alike that a few span them all."""
    count = int(_BASIS_OVERSAMPLING * (farthest_m - nearest_m) / chirp.range_resolution_m) + 6
    filters = matched_filters(chirp, np.linspace(nearest_m, farthest_m, count))
    vectors, sizes, _ = np.linalg.svd(filters, full_matrices=False)
    return np.ascontiguousarray(vectors[:, sizes > _LEAST_SINGULAR_VALUE * sizes[0]])


def compression(
    chirp: Chirp, nearest_m: float, farthest_m: float
) -> tuple[FloatArray, Callable[[ComplexArray], ComplexArray]]:
    """Even ranges with one to spare at each end, and what takes (chirp, sample) to (chirp, range)."""
    step_m, n_bins = chirp.range_resolution_m / _OVERSAMPLING, _OVERSAMPLING * chirp.n_samples
    bins = np.arange(int(nearest_m / step_m) - 1, int(farthest_m / step_m) + 3)
    ranges_m = bins * step_m
    # On average, linear interpolation dims the band's edges by sinc^2. That is made up for.
    from_middle = (np.arange(chirp.n_samples) - (chirp.n_samples - 1) / 2) / n_bins
    lift = (np.sinc(from_middle) ** -2).astype(np.float32)
    if len(bins) <= _MOST_CELLS_BY_BASIS * _OVERSAMPLING:
        basis = basis_of(chirp, ranges_m[0], ranges_m[-1])
        reduce, expand = lift[:, None] * basis, basis.conj().T @ matched_filters(chirp, ranges_m)
        return ranges_m, lambda chirps: chirps @ reduce @ expand
    window = lift * unit_hann(chirp.n_samples)
    to_mid_chirp = phasor(-chirp.beat_rad_per_m[0] * ranges_m - _video_rad(chirp, ranges_m))
    return (
        ranges_m,
        lambda chirps: fft.fft(chirps * window, n_bins).take(bins % n_bins, axis=1) * to_mid_chirp,
    )


def _video_rad(chirp: Chirp, ranges_m: FloatArray) -> FloatArray:
    return chirp.echo_phase_rad(2 * ranges_m) - 2 * chirp.wavenumber_rad_per_m * ranges_m
