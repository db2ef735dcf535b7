"""Only for calibration files of version 2, which keep the results that they gave. See `correction_matrix`.

One matrix per range maps the line's channels onto a flawless board's, in all directions at once.
With F a flawless board's steering vectors, A the real ones and W a weight per direction, it is the ridge fit
M = I + (F - A) W A' (A W A' + ridge)^-1. What no direction explains passes through unchanged.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from labcal.arrays import BoolArray, ComplexArray, phasor
from labcal.dsp.spectrum import bin_ranges_m
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.chirp import Chirp
from labcal.model.forward import MEAN_SINE_SQUARED, TYPICAL_COMMON_BIAS_M, detour_m, plane_wave_path_m
from labcal.model.geometry import AntennaArray

_SINES = np.linspace(-0.94, 0.94, 283)
_RIDGE = 1e-3
# Outside the sector the patterns are mostly unknown, and only need to come to no harm.
_OUTSIDE_WEIGHT, _SECTOR_MARGIN_DEG = 0.02, 2.0
# Bins share a matrix within this step in the root of the largest detour, so far zones are the finest.
_ZONE_STEP_ROOT_RAD, _NEAREST_M = 0.07, 0.7


@dataclass(frozen=True, eq=False)
class Equaliser:
    """`mixed` marks the channels that take part. `focus` is the conjugate of their detour, (channel, bin)."""

    mixed: BoolArray
    focus: ComplexArray
    zones: list[tuple[slice, ComplexArray]]

    def apply_in_place(self, samples: ComplexArray) -> None:
        """To (..., tx, rx, sample) data whose constant errors are already gone."""
        for index in np.ndindex(samples.shape[:-3]):
            spectra = fft.fft(samples[index][self.mixed], overwrite_x=True)
            spectra *= self.focus
            for bins, matrix in self.zones:
                spectra[:, bins] = matrix @ spectra[:, bins]
            spectra *= self.focus.conj()
            samples[index][self.mixed] = fft.ifft(spectra, overwrite_x=True)


@lru_cache(maxsize=4)
def make_equaliser(
    patterns: AntennaCurves, array: AntennaArray, chirp: Chirp, sector_deg: tuple[float, float], mask: bytes
) -> Equaliser:
    """`mask` holds the (tx, rx) flags of the channels to mix, as bytes so that the result can be kept."""
    mixed = np.frombuffer(mask, bool).reshape(array.shape)
    baselines_m, wavenumber = array.baseline_m[mixed][:, :1], chirp.wavenumber_rad_per_m
    ranges_m = bin_ranges_m(chirp) - TYPICAL_COMMON_BIAS_M
    ranges_m = np.maximum(ranges_m, _NEAREST_M)
    worst_rad = wavenumber * detour_m(np.abs(baselines_m).max(), np.zeros(1), ranges_m)
    starts = np.flatnonzero(np.diff(np.sqrt(worst_rad) // _ZONE_STEP_ROOT_RAD, prepend=-1))
    real = patterns.at(_SINES)[mixed]
    zones = []
    for start, stop in pairwise([*starts, len(ranges_m)]):
        ideal = _ideal(array, mixed, chirp, float(1 / np.mean(1 / ranges_m[start:stop])))
        zones.append((slice(start, stop), _matrix(ideal, ideal * real, sector_deg).astype(np.complex64)))
    focus = phasor(-wavenumber * detour_m(baselines_m, np.array(MEAN_SINE_SQUARED), ranges_m))
    return Equaliser(mixed, focus, zones)


def _ideal(array: AntennaArray, mixed: BoolArray, chirp: Chirp, range_m: float) -> ComplexArray:
    """F, (channel, sine), less the part of the detour that `focus` takes out."""
    plane_m = plane_wave_path_m(array.virtual_m[mixed][:, 0], _SINES).T
    angular_m = detour_m(array.baseline_m[mixed][:, :1], 1 + _SINES**2 - MEAN_SINE_SQUARED, np.array(range_m))
    return np.asarray(np.exp(1j * chirp.wavenumber_rad_per_m * (plane_m + angular_m)))


def _matrix(ideal: ComplexArray, real: ComplexArray, sector_deg: tuple[float, float]) -> ComplexArray:
    low, high = np.sin(np.radians(np.add(sector_deg, (-_SECTOR_MARGIN_DEG, _SECTOR_MARGIN_DEG))))
    weighted = real * np.where((low <= _SINES) & (high >= _SINES), 1, _OUTSIDE_WEIGHT) / len(_SINES)
    identity = np.eye(len(real))
    change = np.linalg.solve(real @ weighted.conj().T + _RIDGE * identity, weighted @ (ideal - real).conj().T)
    return np.asarray(identity + change.conj().T)
