"""Interference: another radar's chirp crosses ours, and is far louder than the echoes for a few samples."""

import numpy as np
from scipy import ndimage

from labcal.arrays import BoolArray, ComplexArray, power

# Echoes that all come from one direction fade as Rayleigh's, and reach this once in a million samples.
_OVER_MEDIAN = 20.0
_LEAST_CHIRPS, _SKIRT_SAMPLES, _MEDIAN_STRIDE = 3, 2, 3
# What is still this far over the median, once the burst's direction is out, is blanked.
_LEFT_OVER_MEDIAN = 4.0


def without_bursts(samples: ComplexArray) -> tuple[ComplexArray, int]:
    """Of (..., rx, sample) data; and how many chirps were hit. Sound data are returned as they are.

    A burst comes from one direction. Taking that out keeps most of the echoes under it.
    """
    chirps = samples.reshape(-1, *samples.shape[-2:])
    level = power(chirps).sum(axis=1)
    usual = np.median(level[:, ::_MEDIAN_STRIDE], axis=1)
    is_hit = level > _OVER_MEDIAN * usual[:, None]
    if not is_hit.any() or np.count_nonzero(usual) < _LEAST_CHIRPS:
        return samples, 0
    # A ramp's transient comes at the same sample of every chirp.
    is_hit &= (level > _OVER_MEDIAN * np.median(level[usual > 0], axis=0)) & (usual[:, None] > 0)
    hit_chirps, mended = np.flatnonzero(is_hit.any(axis=1)), chirps.copy()
    for one in hit_chirps:
        stretch = ndimage.binary_dilation(is_hit[one], iterations=_SKIRT_SAMPLES)
        mended[one] = _mended(chirps[one], stretch, usual[one])
    return mended.reshape(samples.shape), len(hit_chirps)


def _mended(chirp: ComplexArray, stretch: BoolArray, usual: float) -> ComplexArray:
    burst, chirp = chirp[:, stretch], chirp.copy()
    direction = np.linalg.svd(burst, full_matrices=False)[0][:, :1]
    left = burst - direction @ (direction.conj().T @ burst)
    chirp[:, stretch] = left * (power(left).sum(axis=0) < _LEFT_OVER_MEDIAN * usual)
    return chirp


def interference_finding(n_hit: int, n_chirps: int) -> str:
    return (
        f"Interference, as from another radar, hit {n_hit} of {n_chirps} chirps ({n_hit / n_chirps:.1%}). "
        "The bursts were taken out."
    )
