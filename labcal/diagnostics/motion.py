"""A check that the carriage really moved: a stuck rail can otherwise give a perfect, wrong fit."""

import numpy as np
from scipy import fft

from labcal.arrays import power
from labcal.dsp.spectrum import LEAKAGE_RANGE_M, USABLE_RANGE_FRACTION, hann
from labcal.model.sweep import Sweep
from labcal.results.quality import UnusableSweep

_FARTHEST_M = 30.0
_FLOOR_QUANTILE = 0.2
# The bins that are compared lie this far over the noise, and within this of the strongest.
_LEAST_SNR, _DYNAMIC_RANGE = 30.0, 1e-4
# A sweep that promises less change than the first cannot be judged; more than the second is always motion.
_LEAST_TELLING_CHANGE, _CERTAIN_CHANGE = 0.01, 0.02


def require_motion(sweep: Sweep) -> None:
    """Compare the two ends of the sweep: even one far point at boresight looks different from them."""
    chirp = sweep.chirp
    ends = sweep.samples[[sweep.positions_m.argmin(), sweep.positions_m.argmax()]]
    spectra = fft.fft(ends * hann(chirp.n_samples)).reshape(2, -1, chirp.n_samples)
    level = power(spectra).mean(axis=(0, 1))
    noise = np.quantile(level, _FLOOR_QUANTILE)
    range_m = np.arange(chirp.n_samples) * chirp.range_resolution_m
    strong = (range_m > LEAKAGE_RANGE_M) & (range_m < USABLE_RANGE_FRACTION * chirp.max_range_m)
    strong &= (level > _LEAST_SNR * noise) & (level > _DYNAMIC_RANGE * level.max())
    if not strong.any():
        return
    first, last = spectra[..., strong]
    signal = np.sqrt((power(first).mean() - noise) * (power(last).mean() - noise))
    change = 1 - (np.abs(np.mean(first * last.conj())) / signal) ** 2
    # The variance of the phase by which a point at the farthest likely range tilts across the array.
    across_m = sweep.array.virtual_m[..., 0].std()
    least_change = (2 * chirp.wavenumber_rad_per_m * across_m * np.ptp(sweep.positions_m) / _FARTHEST_M) ** 2
    if least_change > _LEAST_TELLING_CHANGE and change < min(least_change, _CERTAIN_CHANGE):
        raise UnusableSweep(
            "The captures at the two ends of the sweep are alike, so the radar did not move. "
            "Check the motor's power and coupling."
        )
