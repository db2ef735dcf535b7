"""The part of a phase difference that only turns the beam."""

import numpy as np

from labcal.arrays import FloatArray, wrap
from labcal.model.geometry import AntennaArray


def fit_tilt(phase_rad: FloatArray, array: AntennaArray) -> tuple[float, FloatArray]:
    """The slope along x (radians per metre) of wrapped (tx, rx) phases on the line, and that ramp."""
    across_m, known = array.virtual_m[..., 0], array.on_line & np.isfinite(phase_rad)
    if not known.any() or np.ptp(across_m[known]) < 1e-5:
        return 0.0, np.full(array.shape, np.angle(np.nansum(np.exp(1j * phase_rad))))
    trials = np.linspace(-1, 1, 2001) * np.pi / array.pitch_m
    beam = np.exp(-1j * np.outer(trials, across_m[known])) @ np.exp(1j * phase_rad[known])
    rough = trials[np.abs(beam).argmax()], np.angle(beam[np.abs(beam).argmax()])
    line = np.polyfit(across_m[known], wrap(phase_rad - np.polyval(rough, across_m))[known], 1) + rough
    return float(line[0]), np.asarray(np.polyval(line, across_m))
