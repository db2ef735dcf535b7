"""MIMO-SAR back-projection with exact two-way paths."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from threadpoolctl import ThreadpoolController

from labcal.arrays import ComplexArray, FloatArray, phasor
from labcal.dsp.spectrum import hann
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.forward import on_rail
from labcal.model.sweep import Sweep
from labcal.processing.coarse_grid import coarse_grid

_OVERSAMPLING = 32
_STOPS_AT_ONCE = 8
_BASIS_OVERSAMPLING, _BASIS_MARGIN_BINS = 1.5, 4


def backproject(
    sweep: Sweep,
    pixels_m: FloatArray,
    *,
    roll_rad: float = 0.0,
    on_progress: Callable[[int], None] | None = None,
) -> ComplexArray:
    """The image of a calibrated sweep at (..., 3) pixels; a point of amplitude A reads A.

    Pixels are in the rail's frame: x along it and y along a scanner's second axis, both from the middle
    of the sweep. `roll_rad` is how far the radar is turned about its boresight, from +x toward +y.
    `on_progress` gets the stops done.
    """
    antennas_m = on_rail(np.r_[sweep.tx_m(), sweep.array.rx_m], sweep.offsets_m, roll_rad)
    antennas_m[..., 1] += sweep.height_offsets_m[:, None]
    if coarse := coarse_grid(pixels_m, antennas_m, sweep.array.shape[0], sweep.chirp):
        with suppress(InputError):  # Its margin may reach beyond the chirp's range, where the image does not.
            return coarse.refine(_project(sweep, coarse.pixels_m, antennas_m, on_progress))
    return _project(sweep, pixels_m, antennas_m, on_progress)


def _project(
    sweep: Sweep, pixels_m: FloatArray, antennas_m: FloatArray, on_progress: Callable[[int], None] | None
) -> ComplexArray:
    from labcal.processing.kernel import accumulate  # Importing numba takes most of a second.

    chirp, flat_m = sweep.chirp, np.ascontiguousarray(pixels_m.reshape(-1, 3).T, float)

    # The boxes around pixels and antennas bound every leg, so the kernel cannot index outside a profile.
    lows = np.c_[flat_m.min(axis=1), antennas_m.min(axis=(0, 1))]
    highs = np.c_[flat_m.max(axis=1), antennas_m.max(axis=(0, 1))]
    nearest_m = np.linalg.norm(np.maximum(lows.max(axis=1) - highs.min(axis=1), 0))
    farthest_m = np.linalg.norm(np.maximum(highs[:, 0] - lows[:, 1], highs[:, 1] - lows[:, 0]))
    if not farthest_m < chirp.max_range_m:
        raise InputError(
            f"The image reaches {farthest_m:.1f} m, beyond the chirp's {chirp.max_range_m:.1f} m. Make it "
            "smaller."
        )
    step_m = chirp.range_resolution_m / _OVERSAMPLING
    ranges_m = nearest_m + step_m * np.arange(-1, (farthest_m - nearest_m) / step_m + 3)
    compress = _compression(chirp, ranges_m)
    # Those columns are so alike that a few span them all, and the samples need only be projected on the few.
    margin_m = _BASIS_MARGIN_BINS * chirp.range_resolution_m
    spacing_m = chirp.range_resolution_m / _BASIS_OVERSAMPLING
    basis = np.linalg.qr(
        _compression(chirp, np.arange(nearest_m - margin_m, farthest_m + margin_m, spacing_m))
    )[0]
    expand = basis.conj().T @ compress

    image, threads = np.zeros(flat_m.shape[1], complex), ThreadpoolController()
    for first in range(0, len(antennas_m), _STOPS_AT_ONCE):
        samples = sweep.samples[first : first + _STOPS_AT_ONCE].astype(np.complex64, copy=False)
        with threads.limit(limits=1, user_api="blas"):  # Its idle threads spin, on the kernel's cores.
            profiles = (samples.reshape(-1, chirp.n_samples) @ basis @ expand).reshape(*samples.shape[:3], -1)
        accumulate(
            image,
            flat_m,
            antennas_m[first : first + _STOPS_AT_ONCE],
            profiles,
            ranges_m[0],
            step_m,
            chirp.wavelength_m,
        )
        if on_progress:
            on_progress(first + len(samples))
    image /= max(np.count_nonzero(sweep.samples[..., :8].any(axis=-1)), 1)
    return image.reshape(pixels_m.shape[:-1])


def _compression(chirp: Chirp, ranges_m: FloatArray) -> ComplexArray:
    """(sample, range). The residual video phase depends on range alone, so it goes into the profiles."""
    window = hann(chirp.n_samples)
    video_rad = chirp.echo_phase_rad(2 * ranges_m) - 2 * chirp.wavenumber_rad_per_m * ranges_m
    tones = phasor(-np.outer(chirp.beat_rad_per_m, ranges_m) - video_rad)
    return np.asarray(tones * (window / window.sum()).astype(np.float32)[:, None])
