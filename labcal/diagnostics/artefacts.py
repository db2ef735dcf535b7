"""What is in samples, and is no echo: corrupt words, and spurs."""

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray
from labcal.dsp.spectrum import range_profile
from labcal.model.chirp import Chirp

# A receiver gives I and Q, and even and odd samples, the same power. Real corrupt data: 25 times apart.
_UNEVEN_POWER = 12.0
# Bytes that are not samples fill all 16 bits evenly, and have no spectrum to speak of.
_RANDOM_RMS, _RANDOM_PEAK_OVER_MEDIAN = 8000.0, 4.0
_STRONG_SHARE = 0.01


def corruption(chirps: ComplexArray) -> str | None:
    """Why these (..., sample) data cannot be what an ADC gave, if they cannot."""
    rows = chirps.reshape(-1, chirps.shape[-1])[:, : chirps.shape[-1] // 2 * 2]
    rows = rows - rows.mean(axis=1, keepdims=True)
    by_parity = np.array([np.mean(np.abs(rows[:, first::2]) ** 2) for first in (0, 1)])
    by_part = np.array([rows.real.var(), rows.imag.var()])
    for name, powers in (
        ("Even and odd samples", by_parity),
        ("I and Q", by_part if by_part[1] else by_parity),
    ):
        if (ratio := powers.max() / max(powers.min(), TINY)) > _UNEVEN_POWER:
            return f"{name} differ {ratio:.0f} times in power, which no receiver gives"
    level = np.mean(np.abs(np.fft.fft(rows)) ** 2, axis=0)
    if np.sqrt(by_part[0]) > _RANDOM_RMS and level.max() < _RANDOM_PEAK_OVER_MEDIAN * np.median(level):
        return "The words are as good as random, with no leakage and no echo"
    return None


def spurs_m(samples: ComplexArray, chirp: Chirp) -> FloatArray:
    """The ranges at which strong spurs would pass for echoes in these raw data, strongest first."""
    profile = range_profile(samples, chirp)
    range_m, level = profile.peaks(above_floor_db=10)
    strong_m = range_m[level > _STRONG_SHARE * level.max(initial=0)]
    return np.array([one_m for one_m in strong_m if profile.is_spur(one_m)])
