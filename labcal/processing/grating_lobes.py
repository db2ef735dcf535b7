"""Where an aperture with gaps repeats each point of an image (grating lobes)."""

import numpy as np

from labcal.arrays import FloatArray, phasor
from labcal.model.forward import on_rail
from labcal.model.sweep import Sweep

# A lobe of this amplitude (-9 dB) passes for an object. A filled aperture's first sidelobe has 0.22.
_COPY_AMPLITUDE = 0.35
_PROBES_PER_LOBE, _STEPS_PER_WAVE = 4, 64


def copy_spacing_sine(sweep: Sweep, widest_sine: float, roll_rad: float = 0.0) -> float | None:
    """The least difference in sine between a point and its copy, along any axis that was scanned.

    None if there is no copy within `widest_sine`.
    """
    tx_m, rx_m = (on_rail(side_m, 0.0, roll_rad) for side_m in (sweep.tx_m(), sweep.array.rx_m))
    midpoints_m = ((tx_m[:, None] + rx_m) / 2)[sweep.samples[0].any(axis=-1)]
    spacings = (
        _first_copy(stops_m, midpoints_m[:, axis], sweep.chirp.wavelength_m, widest_sine)
        for axis, stops_m in enumerate((sweep.offsets_m, sweep.height_offsets_m))
    )
    return min((spacing for spacing in spacings if spacing is not None), default=None)


def _first_copy(
    stops_m: FloatArray, midpoints_m: FloatArray, wavelength_m: float, widest_sine: float
) -> float | None:
    if np.ptp(stops_m) < wavelength_m / 4 or not len(midpoints_m):
        return None
    lobe_sine = wavelength_m / (2 * (np.ptp(stops_m) + np.ptp(midpoints_m)))
    sines = np.arange(0, widest_sine, lobe_sine / _PROBES_PER_LOBE)

    def pattern(places_m: FloatArray) -> FloatArray:
        """|mean exp(j 2 k x u)|"""
        steps, counts = np.unique(np.rint(places_m / wavelength_m * _STEPS_PER_WAVE), return_counts=True)
        turns = phasor(np.outer(4 * np.pi / _STEPS_PER_WAVE * sines, steps))
        return np.asarray(np.abs(turns @ (counts / len(places_m)).astype(np.float32)))

    level = pattern(stops_m) * pattern(midpoints_m)
    is_past_main_lobe = np.logical_or.accumulate(np.diff(level, prepend=np.inf) > 0)
    copies = sines[is_past_main_lobe & (level > _COPY_AMPLITUDE)]
    return float(copies[0]) if len(copies) else None
