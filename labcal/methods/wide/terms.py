"""The terms of which a channel's log response is made, and the modes in which channels may differ.

log response[c] = sum over n of theta[c, n] * term_n(azimuth, elevation, range, place in the chirp)
"""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray
from labcal.model.curves import antennas_of

# Gaussian bumps over the sine of azimuth, broad to fine. The fit learns how much of each a board has.
_BUMP_SPACINGS = (0.3, 0.1, 0.04)
_BUMPS_AT = np.concatenate(
    [np.arange(-(half := round(1 / step)), half + 1) * step for step in _BUMP_SPACINGS]
)
_BUMP_WIDTHS = np.concatenate([np.full(2 * round(1 / step) + 1, step) for step in _BUMP_SPACINGS])
BAND_ORDERS, ELEVATION_ORDERS = 10, 5
# The IF filters and the TX block's offset act as 1 / range. The calibration is given for this range.
REFERENCE_RANGE_M = 8.0

CONSTANT, SCALE = 0, 1
BUMPS = slice(2, 2 + len(_BUMPS_AT))
NEARNESS = slice(BUMPS.stop, BUMPS.stop + 2)
ELEVATION = slice(NEARNESS.stop, NEARNESS.stop + ELEVATION_ORDERS)
BAND = slice(ELEVATION.stop, ELEVATION.stop + BAND_ORDERS)
DELAY, N_TERMS = BAND.start, BAND.stop
OF_DIRECTION = slice(0, BUMPS.stop)
TILT, BASELINE = 0, 1

# Before the data have spoken: rms radians per antenna, and how the patterns grow off boresight.
_FIRST_BUMP_RAD, _FIRST_BAND_RAD, _FIRST_NEARNESS_RAD_M = 0.03, 0.05, 0.03
_FIRST_ELEVATION_RAD, _PATTERN_GROWTH = 0.1, 5.0
# A bump's variance is learnt from those of its width within about this sine, and a little from all of them.
_LEARNING_REACH, _FAR_SHARE = 0.25, 0.02


def direction_terms(sines: FloatArray) -> FloatArray:
    """(sine, term): a constant, the sine itself, and the bumps."""
    bumps = np.exp(-0.5 * ((sines[:, None] - _BUMPS_AT) / _BUMP_WIDTHS) ** 2)
    return np.asarray(np.c_[np.ones_like(sines), sines, bumps])


def nearness(range_m: FloatArray) -> FloatArray:
    return np.asarray(1 / range_m - 1 / REFERENCE_RANGE_M)


def nearness_terms(sines: FloatArray) -> FloatArray:
    """(sine, term), each to be multiplied by `nearness`."""
    return np.asarray(np.c_[np.ones_like(sines), sines**2])


def elevation_terms(sines: FloatArray) -> FloatArray:
    """(sine, term): Legendre polynomials over azimuth, each to be multiplied by the sine of elevation."""
    return np.asarray(np.polynomial.legendre.legvander(sines, ELEVATION_ORDERS - 1))


def band_terms(n_samples: int) -> FloatArray:
    """(sample, term): Legendre polynomials from order 1, which is the delay and the gain's slope."""
    return np.asarray(np.polynomial.legendre.legvander(np.linspace(-1, 1, n_samples), BAND_ORDERS)[:, 1:])


def logs_along_chirp(theta: ComplexArray, n_samples: int) -> ComplexArray:
    """The part of the log response that holds for every cell, (channel, sample)."""
    return np.asarray(theta[:, [CONSTANT]] + theta[:, BAND] @ band_terms(n_samples).T)


def first_variances() -> FloatArray:
    """Each term's prior variance per antenna. Zero stands for the terms that are not learnt."""
    variances = np.zeros(N_TERMS)
    variances[BUMPS] = (_FIRST_BUMP_RAD * (1 + _PATTERN_GROWTH * _BUMPS_AT**2)) ** 2
    variances[NEARNESS], variances[BAND] = _FIRST_NEARNESS_RAD_M**2, _FIRST_BAND_RAD**2
    variances[ELEVATION] = _FIRST_ELEVATION_RAD**2
    return variances


def finest_variance(variances: FloatArray, sines: FloatArray) -> FloatArray:
    """Of a channel's phase, from its two antennas' narrowest bumps.

    Half of each one's variance is the gain's.
    """
    is_finest = _BUMP_WIDTHS.min() == _BUMP_WIDTHS
    return np.asarray(direction_terms(sines)[:, BUMPS] ** 2 @ (variances[BUMPS] * is_finest))


def kinship() -> FloatArray:
    """(term, term): how far the evidence for one term's variance counts for another's."""
    kin = np.eye(N_TERMS)
    near = np.exp(-0.5 * (np.subtract.outer(_BUMPS_AT, _BUMPS_AT) / _LEARNING_REACH) ** 2)
    kin[BUMPS, BUMPS] = (_BUMP_WIDTHS[:, None] == _BUMP_WIDTHS) * (near + _FAR_SHARE)
    return kin


@dataclass(frozen=True, eq=False)
class Modes:
    """Orthonormal (channel, mode) vectors that span one term per antenna, less what all channels share.

    The first is a tilt along the array, the second one along the TX-RX baseline. A term of unit variance
    per antenna has the variance `spread` in each mode.
    """

    vectors: FloatArray
    spread: FloatArray

    @classmethod
    def of(cls, live: BoolArray, across_m: FloatArray, baselines_m: FloatArray) -> "Modes":
        antennas = antennas_of(live)
        fixed, triangle = np.linalg.qr(np.c_[np.ones(len(across_m)), across_m, baselines_m])
        fixed = fixed * np.sign(np.diag(triangle))
        vectors, sizes, _ = np.linalg.svd(antennas - fixed @ (fixed.T @ antennas), full_matrices=False)
        modes = np.c_[fixed[:, 1:], vectors[:, sizes > 1e-6]]
        return cls(modes, np.sum((modes.T @ antennas) ** 2, axis=1))
