"""A first look at which directions have echoes, from two captures a pitch apart and no calibration."""

import numpy as np
from scipy import ndimage

from labcal.arrays import FloatArray, phasor, power
from labcal.diagnostics.directions import line_beams
from labcal.dsp.spectrum import hann
from labcal.methods.wide.start import find_start
from labcal.model.forward import TYPICAL_COMMON_BIAS_M
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings

_SINES = np.linspace(-0.95, 0.95, 191)
# So rough a calibration leaves sidelobes near -12 dB, so only what comes close to a bin's strongest counts.
_SHARE_OF_STRONGEST, _OVER_MEDIAN = 0.3, 12.0


def echo_azimuths_deg(sweep: Sweep, nearest_m: float) -> FloatArray:
    """Raises `UnusableSweep` if the captures cannot tell."""
    start, array, chirp = find_start(sweep, nearest_m, Findings()), sweep.array, sweep.chirp
    live, bins = start.view.live & array.on_line, start.view.bins
    undo = (
        hann(chirp.n_samples)
        * phasor(-np.outer(start.bias_m[live], chirp.beat_rad_per_m))
        / start.gains[live][:, None]
    )
    spectra = np.fft.fft(sweep.samples[:, live] * undo)[..., bins]
    range_m = bins * chirp.range_resolution_m - TYPICAL_COMMON_BIAS_M
    level = power(line_beams(spectra, range_m, array, live, chirp, _SINES, tapered=True)).sum(axis=1)
    is_echo = level == ndimage.maximum_filter(level, size=(3, 9))
    is_echo &= level > _SHARE_OF_STRONGEST * level.max(axis=1, keepdims=True)
    is_echo &= level > _OVER_MEDIAN * np.median(level, axis=1, keepdims=True)
    return np.asarray(np.degrees(np.arcsin(_SINES[np.nonzero(is_echo)[1]])))
