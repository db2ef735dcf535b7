"""A quick range-azimuth picture of one capture, for placing things."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from labcal.arrays import TINY, ComplexArray, FloatArray, hann, phasor, power
from labcal.diagnostics.directions import line_beams
from labcal.dsp.spectrum import bin_ranges_m, range_profile
from labcal.model.chirp import Chirp
from labcal.model.forward import TYPICAL_COMMON_BIAS_M, detour_m
from labcal.model.geometry import AntennaArray
from labcal.results.calibration import Calibration
from labcal.results.contents import bias_left_m

AZIMUTHS_DEG = np.linspace(-70, 70, 141)
_NEAREST_M, _CANDIDATES = 0.5, 12
_SHARE_OF_STRONGEST, _OVER_MEDIAN = 0.2, 20.0


@dataclass(frozen=True, eq=False)
class Overview:
    """`level` is (range, azimuth). With no calibration, azimuths count from the echo at `reference_m`."""

    range_m: FloatArray
    level: FloatArray
    echo_azimuths_deg: FloatArray
    reference_m: float | None


def overview(
    samples: ComplexArray, chirp: Chirp, array: AntennaArray, calibration: Calibration | None
) -> Overview | None:
    """None if there is no echo, or no line of channels to tell directions with."""
    profile = range_profile(samples, chirp)
    peaks_m, live = profile.peaks(_NEAREST_M)[0], array.on_line & samples.any(axis=-1)
    if not len(peaks_m) or not array.lies_along_rail:
        return None
    if calibration:
        samples = replace(calibration, leakage=None).apply(samples, chirp)
        live = live & calibration.channels.known
    range_m = bin_ranges_m(chirp)
    bins = np.flatnonzero((range_m > _NEAREST_M) & (range_m < profile.farthest_echo_m()))
    chirps, reference_m = samples[live] * hann(chirp.n_samples), None
    if not calibration:
        reference_m, errors = _most_pointlike(
            chirps, chirp, peaks_m[:_CANDIDATES], array.baseline_m[live][:, 0]
        )
        chirps /= errors[:, None]
    true_m = range_m[bins] - bias_left_m(calibration)
    sines = np.sin(np.radians(AZIMUTHS_DEG))
    level = power(
        line_beams(fft.fft(chirps)[None][..., bins], true_m, array, live, chirp, sines, tapered=True)
    )[:, 0]
    is_echo = level == ndimage.maximum_filter(level, size=(3, 5))
    is_echo &= (
        level
        > np.maximum(_SHARE_OF_STRONGEST * level.max(axis=1), _OVER_MEDIAN * np.median(level, axis=1))[
            :, None
        ]
    )
    return Overview(range_m[bins], level, AZIMUTHS_DEG[np.nonzero(is_echo)[1]], reference_m)


def _most_pointlike(
    chirps: ComplexArray, chirp: Chirp, peaks_m: FloatArray, baselines_m: FloatArray
) -> tuple[float, ComplexArray]:
    """One object lights all channels alike, where several beat.

    Its phases then stand for the board's errors.
    """
    amplitudes = chirps @ phasor(-np.outer(chirp.beat_rad_per_m, peaks_m))
    gains = np.sqrt(power(amplitudes / np.sqrt(power(amplitudes).mean(axis=0))).mean(axis=1) + TINY)
    evenness = np.abs(amplitudes) / gains[:, None]
    best = int(np.argmin(evenness.std(axis=0) / evenness.mean(axis=0)))
    detours_m = detour_m(baselines_m, np.zeros(1), peaks_m[best] - TYPICAL_COMMON_BIAS_M)
    return float(peaks_m[best]), gains * phasor(
        np.angle(amplitudes[:, best]) - chirp.wavenumber_rad_per_m * detours_m
    )
