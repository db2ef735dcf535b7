"""A short ruler's scale wanders by a percent or two along the track. The echoes' own phase evens it out.

Each short stretch of track shows the room by range and sine. Where the places are stretched by e, every sine
reads u (1 - e). So from one stretch to the next the picture shifts by
    du = -(e' - e) u - (1 - u^2) D / R + t sqrt(1 - u^2),
with the known parallax of the way D between them, and a bend t of the track. Its gradient gives e' - e.
"""

from itertools import pairwise

import numpy as np

from labcal.arrays import TINY, FloatArray, phasor, power
from labcal.odometry.ruler import Spectra

_STRETCH_WAVELENGTHS, _HOPS_PER_STRETCH = 12, 3
_SINES = np.linspace(-0.85, 0.85, 86)
# Frames farther apart than this would show each echo in a second direction.
_COARSEST_WAVELENGTHS, _GAP_QUANTILE = 0.3, 0.9
_ROUNDS, _OUTLIER_MEDIANS = 3, 3.0


def evened_out(places_m: FloatArray, spectra: Spectra, wavelength_m: float) -> FloatArray:
    """The mean scale stays the ruler's. A track too short or too coarse for this comes back as it is."""
    stretch_m = _STRETCH_WAVELENGTHS * wavelength_m
    n_hops = round((np.ptp(places_m) / stretch_m - 1) * _HOPS_PER_STRETCH)
    gaps_m = np.sort(np.diff(np.sort(places_m)))
    usual_gap_m = gaps_m[np.searchsorted(gaps_m.cumsum(), _GAP_QUANTILE * gaps_m.sum())]
    if n_hops < 2 or usual_gap_m > _COARSEST_WAVELENGTHS * wavelength_m:
        return places_m
    for _ in range(_ROUNDS):
        middles_m = np.linspace(places_m.min() + stretch_m / 2, places_m.max() - stretch_m / 2, n_hops + 1)
        pictures = [_picture(places_m - middle_m, spectra, wavelength_m) for middle_m in middles_m]
        parallax = np.outer(1 - _SINES**2, (middles_m[1] - middles_m[0]) / spectra.range_m)
        changes = [_change_of_scale(*pair, parallax) for pair in pairwise(pictures)]
        order = np.argsort(places_m)
        excess = np.interp(places_m[order], middles_m, np.cumsum([0, *changes]))
        even_m = np.empty_like(places_m)
        even_m[order] = np.r_[0, np.cumsum(np.diff(places_m[order]) / (1 + excess[1:]))]
        places_m = np.polyval(np.polyfit(even_m, places_m, 1), even_m)
    return places_m


def _picture(offsets_m: FloatArray, spectra: Spectra, wavelength_m: float) -> FloatArray:
    """The echoes' amplitude, (sine, bin). Channels add by their power, so their errors do not matter."""
    stretch_m = _STRETCH_WAVELENGTHS * wavelength_m
    frames = np.flatnonzero(np.abs(offsets_m) < stretch_m / 2)
    frames = frames[np.argsort(offsets_m[frames])]
    along_m = offsets_m[frames]
    weights = np.gradient(along_m) * np.cos(np.pi * along_m / stretch_m) ** 2
    steering = phasor(4 * np.pi / wavelength_m * np.outer(_SINES, along_m)) * weights.astype(np.float32)
    return np.asarray(np.sqrt(power(np.tensordot(steering, spectra.values[frames], 1)).sum(axis=1)))


def _change_of_scale(before: FloatArray, after: FloatArray, parallax: FloatArray) -> float:
    """Least squares, in which range bins that changed in other ways count less."""
    gradient = np.gradient((before + after) / 2, _SINES, axis=0)
    change = after - before - gradient * parallax
    design = gradient[..., None] * np.c_[_SINES, np.sqrt(1 - _SINES**2)][:, None]
    weights = np.ones(before.shape[1])
    for _ in range(_ROUNDS):
        weighted = (design * weights[:, None]).reshape(-1, 2)
        terms = np.linalg.lstsq(weighted.T @ design.reshape(-1, 2), weighted.T @ change.ravel())[0]
        left = np.mean((change - design @ terms) ** 2, axis=0)
        weights = 1 / (left + np.median(left) / _OUTLIER_MEDIANS + TINY)
    return float(terms[0])
