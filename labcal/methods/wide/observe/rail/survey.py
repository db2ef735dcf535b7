"""A first look at which directions have echoes, from two captures a pitch apart and no calibration."""

import numpy as np
from scipy import ndimage

from labcal.arrays import TINY, ComplexArray, FloatArray, hann, phasor, power
from labcal.diagnostics.directions import line_beams
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.observe.rail.first_guess import first_guess_of
from labcal.model.forward import TYPICAL_COMMON_BIAS_M
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings

_SINES = np.linspace(-0.95, 0.95, 191)
# So rough a calibration leaves sidelobes near -12 dB, so only what comes close to a bin's strongest counts.
_SHARE_OF_STRONGEST, _OVER_MEDIAN = 0.3, 12.0


def echo_azimuths_deg(sweep: Sweep, nearest_m: float) -> FloatArray:
    """Raises `UnusableSweep` if the captures cannot tell."""
    start, array, chirp = first_guess_of(sweep, nearest_m, Findings()), sweep.array, sweep.chirp
    live, bins = start.aperture.live & array.on_line, start.aperture.bins
    undo = (
        hann(chirp.n_samples)
        * phasor(-np.outer(start.bias_m[live], chirp.beat_rad_per_m))
        / start.gains[live][:, None]
    )
    spectra = np.fft.fft(sweep.samples[:, live] * undo)[..., bins]
    range_m = bins * chirp.range_resolution_m - TYPICAL_COMMON_BIAS_M
    beams = line_beams(spectra, range_m, array, live, chirp, _SINES, tapered=True)
    level = power(beams).sum(axis=1)
    is_echo = level == ndimage.maximum_filter(level, size=(3, 9))
    is_echo &= level > _SHARE_OF_STRONGEST * level.max(axis=1, keepdims=True)
    is_echo &= level > _OVER_MEDIAN * np.median(level, axis=1, keepdims=True)
    rows, columns = np.nonzero(is_echo)
    sines = _SINES[columns] + _squint(beams[rows, :, columns], _SINES[columns], start.aperture)
    return np.asarray(np.degrees(np.arcsin(sines[np.abs(sines) < 1])))


def _squint(echoes: ComplexArray, sines: FloatArray, aperture: Aperture) -> float:
    """What the rough gains' tilt takes off every sine. `echoes` is (echo, stop).

    Over a step d an echo at the true sine u turns by -2 k d u, whatever the gains are.
    """
    rad_per_sine = 2 * aperture.chirp.wavenumber_rad_per_m * (aperture.offsets_m[1] - aperture.offsets_m[0])
    turns = echoes[:, 1] * echoes[:, 0].conj() * phasor(rad_per_sine * sines)
    return float(-np.angle(np.sum(turns / (np.abs(turns) + TINY))) / (rad_per_sine + TINY))
