"""MIMO-SAR back-projection with exact two-way paths."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
from threadpoolctl import ThreadpoolController

from labcal.arrays import TINY, ComplexArray, FloatArray, hann, is_recorded, phasor
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.forward import on_rail
from labcal.model.sweep import Sweep
from labcal.processing.coarse_grid import coarse_grid

_OVERSAMPLING = 32
_STOPS_AT_ONCE = 8
_BASIS_OVERSAMPLING, _BASIS_MARGIN_BINS = 1.5, 4
_UP_SINES, _LEAST_WEIGHT = 0.07 * np.arange(-4, 5), 1e-6

Correction: TypeAlias = Callable[[ComplexArray, float], ComplexArray]


def backproject(
    sweep: Sweep,
    pixels_m: FloatArray,
    *,
    roll_rad: float = 0.0,
    on_progress: Callable[[int], None] | None = None,
    correct: Correction | None = None,
) -> ComplexArray:
    """The image of a calibrated sweep at (..., 3) pixels; a point of amplitude A reads A.

    Pixels are in the rail's frame: x along it and y along a scanner's second axis, both from the middle
    of the sweep. `roll_rad` is how far the radar is turned about its boresight, from +x toward +y.
    `on_progress` gets the stops done. With `correct`, the sweep is raw: `correct(samples, elevation_deg)`
    is called for several elevations, and each pixel blends the two nearest to its own from each stop.
    """
    antennas_m = on_rail(np.r_[sweep.tx_m(), sweep.array.rx_m], sweep.offsets_m, roll_rad)
    antennas_m[..., 1] += sweep.height_offsets_m[:, None]

    def project(pixels_m: FloatArray) -> ComplexArray:
        up = np.array([-np.sin(roll_rad), np.cos(roll_rad), 0])
        return _project(
            sweep, pixels_m, antennas_m, on_progress, _parts(sweep, pixels_m, antennas_m, up, correct)
        )

    if coarse := coarse_grid(pixels_m, antennas_m, sweep.array.shape[0], sweep.chirp):
        with suppress(InputError):  # Its margin may reach beyond the chirp's range, where the image does not.
            return coarse.refine(project(coarse.pixels_m))
    return project(pixels_m)


class _Part(NamedTuple):
    """A few stops' corrected samples, and their weight in each pixel: None is one everywhere."""

    stops: slice
    samples: ComplexArray
    weights: FloatArray | None
    n_done: int


def _parts(
    sweep: Sweep, pixels_m: FloatArray, antennas_m: FloatArray, up: FloatArray, correct: Correction | None
) -> Iterator[_Part]:
    """Elevations run outermost, as preparing a correction takes longer than applying it."""
    n_stops, flat_m = len(antennas_m), pixels_m.reshape(-1, 3)
    groups = [
        slice(first, min(first + _STOPS_AT_ONCE, n_stops)) for first in range(0, n_stops, _STOPS_AT_ONCE)
    ]
    if not correct:
        yield from (_Part(stops, sweep.samples[stops], None, stops.stop) for stops in groups)
        return
    origin_m = np.r_[sweep.array.tx_m, sweep.array.rx_m].mean(axis=0)
    for node, up_sine in enumerate(_UP_SINES):
        for stops in groups:
            apart_m = flat_m - antennas_m[stops].mean(axis=(0, 1))
            up_sines = (apart_m @ up + origin_m[1]) / np.maximum(np.linalg.norm(apart_m, axis=1), TINY)
            weights = np.interp(up_sines, _UP_SINES, np.eye(len(_UP_SINES))[node])
            if weights.max() > _LEAST_WEIGHT:
                samples = correct(sweep.samples[stops], float(np.degrees(np.arcsin(up_sine))))
                yield _Part(stops, samples, weights, (node * n_stops + stops.stop) // len(_UP_SINES))


def _project(
    sweep: Sweep,
    pixels_m: FloatArray,
    antennas_m: FloatArray,
    on_progress: Callable[[int], None] | None,
    parts: Iterator[_Part],
) -> ComplexArray:
    from labcal.processing.backprojection_kernel import accumulate  # Importing numba takes most of a second.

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
    live = np.zeros(sweep.samples.shape[:3], bool)
    for stops, samples, weights, n_done in parts:
        live[stops] = is_recorded(samples)
        chirps = samples.astype(np.complex64, copy=False).reshape(-1, chirp.n_samples)
        with threads.limit(limits=1, user_api="blas"):  # Its idle threads spin, on the kernel's cores.
            profiles = (chirps @ basis @ expand).reshape(*samples.shape[:3], -1)
        source = antennas_m[stops], profiles, ranges_m[0], step_m, chirp.wavelength_m
        if weights is None:
            accumulate(image, flat_m, *source)
        else:
            seen = np.flatnonzero(weights)
            accumulate(part := np.zeros(len(seen), complex), np.ascontiguousarray(flat_m[:, seen]), *source)
            image[seen] += weights[seen] * part
        if on_progress:
            on_progress(n_done)
    image /= max(np.count_nonzero(live), 1)
    return image.reshape(pixels_m.shape[:-1])


def _compression(chirp: Chirp, ranges_m: FloatArray) -> ComplexArray:
    """(sample, range). The residual video phase depends on range alone, so it goes into the profiles."""
    window = hann(chirp.n_samples)
    video_rad = chirp.echo_phase_rad(2 * ranges_m) - 2 * chirp.wavenumber_rad_per_m * ranges_m
    tones = phasor(-np.outer(chirp.beat_rad_per_m, ranges_m) - video_rad)
    return np.asarray(tones * (window / window.sum()).astype(np.float32)[:, None])
