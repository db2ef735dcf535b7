"""Windows, and range profiles averaged over channels so that no single one can mislead."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from labcal.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    at_most,
    decibels,
    phasor,
    power,
    refine_peak,
    unit_hann,
)
from labcal.model.chirp import Chirp

# Nearer than this lies TX-to-RX leakage, whose skirt also wraps into the last bins.
LEAKAGE_RANGE_M = 0.3
USABLE_RANGE_FRACTION = 0.95
# Hann's window makes neighbouring bins share their noise by this factor.
HANN_BIN_CORRELATION = 1.94
_OVERSAMPLING = 2
_MAX_STOPS_USED = 12
_PICTURED_SHARE, _PICTURE_MARGIN = 1e-4, 1.15
# Real: a spur's two sides agree to 0.1 dB. This allows 1.5 dB, or a little noise.
_SPUR_SYMMETRY, _NEAR_BINS = 0.985, 3


@dataclass(frozen=True, eq=False)
class RangeProfile:
    """Mean power against range, scaled so that a tone of amplitude A reads A^2."""

    range_m: FloatArray
    power: FloatArray
    samples: ComplexArray | None = None

    @property
    def floor(self) -> float:
        """The level of the quietest part of the band; its edges are left out, as IF filters shape them."""
        edge = len(self.power) // 10
        return float(np.quantile(self.power[edge:-edge], 0.2))

    def over_floor_db(self, level: float) -> float:
        return float(decibels(level / max(self.floor, 1e-30)))

    def farthest_echo_m(self) -> float:
        """How far a picture of this scene should reach: a little past the last echo that matters."""
        range_m, level = self.peaks()
        last_m = range_m[level > _PICTURED_SHARE * level.max(initial=0)].max(initial=0) or np.inf
        return float(
            min(_PICTURE_MARGIN * last_m + LEAKAGE_RANGE_M, USABLE_RANGE_FRACTION * self.range_m[-1])
        )

    def is_spur(self, range_m: float) -> bool:
        """An echo has one sign of frequency. What came in after the mixer has both, equally strong.

        Two echoes may mirror each other by chance. But then X(f) X(-f) changes its phase from TX to TX.
        """
        samples, cycles = self.samples, range_m / (self.range_m[1] * len(self.range_m))
        if samples is None or not np.any(samples[..., :_NEAR_BINS].imag):  # A real ADC mirrors everything.
            return False
        n_samples = samples.shape[-1]
        if abs(cycles - 0.5) * n_samples < _NEAR_BINS:
            return False
        probes = blackman_harris(n_samples)[:, None] * np.exp(
            2j * np.pi * cycles * np.outer(range(n_samples), (-1, 1))
        )
        both = (samples @ probes.astype(np.complex64)).reshape(-1, samples.shape[-2], 2)
        return bool(2 * np.abs(both.prod(axis=2).sum(axis=0)).sum() > _SPUR_SYMMETRY * power(both).sum())

    def peaks(self, nearest_m: float = 0.0, above_floor_db: float = 6.0) -> tuple[FloatArray, FloatArray]:
        """Range and power of each echo beyond the leakage, strongest first."""
        level, step_m = self.power, self.range_m[1]
        found = (level > np.roll(level, 1)) & (level >= np.roll(level, -1))
        found &= level > max(self.floor * 10 ** (above_floor_db / 10), level.max() * 1e-8)
        found &= self.range_m > max(nearest_m, LEAKAGE_RANGE_M, 2 * _OVERSAMPLING * step_m)
        found &= self.range_m < USABLE_RANGE_FRACTION * self.range_m[-1]
        bins = np.flatnonzero(found)[np.argsort(-level[found])]
        return np.array([refine_peak(level, peak) for peak in bins]) * step_m, level[bins]


def bin_ranges_m(chirp: Chirp) -> FloatArray:
    """The range of each bin of a chirp's plain FFT."""
    return np.asarray(np.arange(chirp.n_samples) * chirp.range_resolution_m)


def usable_bins(chirp: Chirp, nearest_m: float = LEAKAGE_RANGE_M, bias_m: float = 0.0) -> BoolArray:
    """The bins beyond `nearest_m`, short of the leakage's wrapped skirt. The data still hold `bias_m`."""
    range_m = bin_ranges_m(chirp) - bias_m
    return (range_m > nearest_m) & (range_m < usable_range_m(chirp))


def usable_range_m(chirp: Chirp) -> float:
    return USABLE_RANGE_FRACTION * chirp.max_range_m


def range_fft(samples: ComplexArray) -> ComplexArray:
    """Under Hann's window, along the last axis. A tone of amplitude A reads A."""
    return np.asarray(fft.fft(samples * unit_hann(samples.shape[-1]), overwrite_x=True))


def amplitudes_at(samples: ComplexArray, chirp: Chirp, range_m: float) -> ComplexArray:
    """The same at exactly one range, and at mid-chirp."""
    tone = phasor(-chirp.beat_rad_per_m * range_m) * unit_hann(chirp.n_samples)
    return np.asarray(samples @ tone)


# The windows and the peak search are written out because importing scipy.signal takes longer than a fit.
def tukey(n_samples: int, tapered: float) -> FloatArray:
    """Flat, but for the share `tapered` of its length: 1 gives Hann's window."""
    from_edge = np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(2 * from_edge / (tapered * n_samples), 1)) ** 2)


def blackman_harris(n_samples: int) -> FloatArray:
    """Sidelobes of -92 dB, so that nothing strong passes for something weak elsewhere."""
    turn_rad = 2 * np.pi * (np.arange(n_samples) + 0.5) / n_samples
    return np.asarray(np.cos(np.outer(turn_rad, range(4))) @ (0.35875, -0.48829, 0.14128, -0.01168))


def range_profile(samples: ComplexArray, chirp: Chirp) -> RangeProfile:
    """The profile of (..., sample) data. Of a long (stop, tx, rx, sample) sweep a dozen stops are used."""
    if samples.ndim == 4:
        samples = at_most(_MAX_STOPS_USED, samples)
    window = blackman_harris(chirp.n_samples)
    n_bins = _OVERSAMPLING * chirp.n_samples
    spectra = fft.fft(samples * (window / window.sum()).astype(np.float32), n_bins).reshape(-1, n_bins)
    return RangeProfile(
        np.arange(n_bins) * chirp.max_range_m / n_bins,
        power(spectra).mean(0, dtype=float),
        samples,
    )


def noise_gain(window: FloatArray) -> float:
    return float(np.sum(window**2) / window.sum() ** 2)
