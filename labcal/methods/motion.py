"""A check that the carriage really moved: a stuck rail can otherwise give a perfect, wrong fit."""

import numpy as np
from scipy import fft

from labcal.arrays import power
from labcal.quality import UnusableSweep
from labcal.spectrum import LEAKAGE_RANGE_M, USABLE_RANGE_FRACTION, hann
from labcal.sweep import Sweep

_FARTHEST_M = 30.0


def require_motion(sweep: Sweep) -> None:
    """Compare the two ends of the sweep: even one far point at boresight looks different from them."""
    chirp = sweep.chirp
    ends = sweep.samples[[sweep.positions_m.argmin(), sweep.positions_m.argmax()]]
    spectra = fft.fft(ends * hann(chirp.n_samples)).reshape(2, -1, chirp.n_samples)
    level = power(spectra).mean(axis=(0, 1))
    noise = np.quantile(level, 0.2)
    range_m = np.arange(chirp.n_samples) * chirp.range_resolution_m
    strong = (range_m > LEAKAGE_RANGE_M) & (range_m < USABLE_RANGE_FRACTION * chirp.max_range_m)
    strong &= (level > 30 * noise) & (level > 1e-4 * level.max())
    if not strong.any():
        return
    first, last = spectra[..., strong]
    signal = np.sqrt((power(first).mean() - noise) * (power(last).mean() - noise))
    change = 1 - (np.abs(np.mean(first * last.conj())) / signal) ** 2
    # The variance of the phase by which a point at the farthest likely range tilts across the array.
    across_m = sweep.array.virtual_m[..., 0].std()
    least_change = (2 * chirp.wavenumber_rad_per_m * across_m * np.ptp(sweep.positions_m) / _FARTHEST_M) ** 2
    if least_change > 0.01 and change < min(least_change, 0.02):
        raise UnusableSweep(
            "The captures at the two ends of the sweep are alike, so the radar did not move. "
            "Check the motor's power and coupling."
        )
