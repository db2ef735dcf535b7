"""Single tones in chirps: their range, and their complex amplitude at mid-chirp.

Equation numbers are those of Guerzoni et al., "Novel Movement-Based Methods for the Calibration of
Colocated MIMO Radars".
"""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, power, refine_peak
from labcal.model.chirp import Chirp

# No channel of a real board lies further than this from the board's mean range bias.
MAX_BIAS_SPREAD_M = 0.06
_OVERSAMPLING = 16
_NEWTON_STEPS = 3
_MIN_SNR = 16.0


@dataclass(frozen=True, eq=False)
class Tones:
    range_m: FloatArray
    amplitude: ComplexArray


def estimate_tones(
    samples: ComplexArray, chirp: Chirp, near_m: float, window: FloatArray, *, refine: bool = True
) -> Tones:
    """The strongest tone of each chirp in (..., sample) within a board's bias spread of `near_m`.

    The periodogram (36)-(40) gives the start, and Newton steps on it stand in for the paper's CSFEC.
    With a flat window this reaches the Cramer-Rao bound; a taper trades some of that for
    freedom from clutter. Unlike (41), the phase is that at mid-chirp, where it does not depend
    on the error in frequency.
    """
    beat = chirp.beat_rad_per_m
    weighted = samples * (window / window.sum())
    step_m = chirp.range_resolution_m / _OVERSAMPLING
    reach = int(max(MAX_BIAS_SPREAD_M, chirp.range_resolution_m) / step_m)
    grid_m = (round(near_m / step_m) + np.arange(-reach, reach + 1)) * step_m
    range_m = grid_m[power(weighted @ np.exp(-1j * np.outer(beat, grid_m))).argmax(axis=-1)]
    moments = np.stack([np.ones_like(beat), -1j * beat, -(beat**2)], axis=1)
    for _ in range(_NEWTON_STEPS if refine else 0):
        value, slope, bend = np.moveaxis(weighted * np.exp(-1j * range_m[..., None] * beat) @ moments, -1, 0)
        curvature = power(slope) + (bend * value.conj()).real
        step = -(slope * value.conj()).real / np.where(curvature < 0, curvature, -np.inf)
        range_m = range_m + np.clip(step, -step_m, step_m)
    return Tones(range_m, np.sum(weighted * np.exp(-1j * range_m[..., None] * beat), axis=-1))


def noise_of(samples: ComplexArray, window: FloatArray) -> FloatArray:
    """Each chirp's noise in a tone's amplitude squared, from the median of its spectrum."""
    return np.asarray(np.median(power(np.fft.fft(samples * (window / window.sum()))), axis=-1) / np.log(2))


def stands_out(tones: Tones, samples: ComplexArray, window: FloatArray) -> BoolArray:
    """Which tones are 12 dB or more above their own chirp's noise."""
    return np.asarray(power(tones.amplitude) > _MIN_SNR * noise_of(samples, window))


def spectrum_shifts_m(magnitude: FloatArray, template: FloatArray, chirp: Chirp) -> FloatArray:
    """(60)-(65) with the sign corrected, searching only the shifts that a real board can have."""
    step_m = chirp.max_range_m / len(template)
    reach = int(max(2 * MAX_BIAS_SPREAD_M, chirp.range_resolution_m) / step_m)
    correlation = magnitude @ np.stack([np.roll(template, lag) for lag in range(-reach, reach + 1)], axis=1)
    return np.array([(refine_peak(row, row.argmax()) - reach) * step_m for row in correlation])
