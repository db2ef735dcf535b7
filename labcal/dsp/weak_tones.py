"""One reflector's tones in all channels, where some of them peak on something else."""

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, rms
from labcal.dsp.tones import Tones
from labcal.model.chirp import Chirp
from labcal.model.separable import split_phases, split_values

# A peak strays if it lies this many of the channels' typical errors, and range bins, from its TX + RX range.
_STRAY_SIGMAS, _STRAY_BINS = 4.0, 0.3
_SIGMA_PER_MEDIAN = 1.48
_POLISH_ROUNDS = 4
# A reading that leaves less than this share of the own peaks' residual shows that they cannot be trusted.
_CLEARLY_BETTER = 0.8


def steadied(tones: Tones, samples: ComplexArray, chirp: Chirp, window: FloatArray, live: BoolArray) -> Tones:
    """`tones` are each (tx, rx) channel's own peak. Those that stray are read where their TX and RX say.

    The phase at mid-chirp hardly depends on the range at which it is read, but the clutter in it does. So
    the phases come from whichever splits best into TX and RX terms: the peaks, the TX + RX ranges, or the
    range common to all.
    """

    def read_at(range_m: FloatArray) -> ComplexArray:
        turns = np.exp(-1j * range_m[..., None] * chirp.beat_rad_per_m)
        return np.asarray((samples * turns) @ window / window.sum())

    peaks_m = np.where(live, tones.range_m, np.nan)
    stray = _strays(peaks_m, chirp)
    by_terms_m = split_values(np.where(stray, np.nan, peaks_m)).fitted
    by_terms_m = np.where(np.isfinite(by_terms_m), by_terms_m, tones.range_m)
    range_m = np.where(stray, by_terms_m, tones.range_m)

    readings = [read_at(where_m) for where_m in (range_m, by_terms_m, np.asarray(np.nanmedian(peaks_m)))]
    splits = [split_phases(np.where(live, np.angle(reading), np.nan)) for reading in readings]
    own, best = splits[0], min(splits, key=lambda split: rms(split.residual))
    # Off its peak, an echo that fades along the band is turned a little, and in TX and RX terms.
    terms = best if rms(best.residual) < _CLEARLY_BETTER * rms(own.residual) else own
    amplitude = np.abs(readings[0]) * np.exp(1j * (terms.fitted + best.residual))
    return Tones(range_m, np.where(live, amplitude, tones.amplitude))


def _strays(peaks_m: FloatArray, chirp: Chirp) -> BoolArray:
    """By Tukey's median polish, which a few wild values do not pull."""
    seen = np.isfinite(peaks_m)
    with_echo = np.ix_(seen.any(axis=1), seen.any(axis=0))
    left_m = peaks_m[with_echo]
    for axis in (0, 1) * _POLISH_ROUNDS:
        left_m = left_m - np.nanmedian(left_m, axis=axis, keepdims=True)
    sigma_m = _SIGMA_PER_MEDIAN * np.nanmedian(np.abs(left_m))
    stray = np.zeros_like(seen)
    stray[with_echo] = np.abs(left_m) > max(_STRAY_SIGMAS * sigma_m, _STRAY_BINS * chirp.range_resolution_m)
    return stray
