"""The smooth, random unsteadiness of a hand."""

import numpy as np

from labcal.arrays import FloatArray

_N_WAVES = 16


def wander(rng: np.random.Generator, times_s: FloatArray, rate_rad_per_s: float, count: int) -> FloatArray:
    """(count, *times): sums of waves, each sum with an rms of 1. The rate is the rms of their frequencies."""
    turns_rad = np.multiply.outer(times_s, rng.normal(0, rate_rad_per_s, (count, _N_WAVES)))
    sums = np.cos(turns_rad + rng.uniform(0, 2 * np.pi, (count, _N_WAVES))).sum(axis=-1)
    return np.asarray(np.moveaxis(sums, -1, 0) * np.sqrt(2 / _N_WAVES))
