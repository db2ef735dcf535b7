"""The rail's scale, held against the array's own size.

The array gives each echo's direction, and so does the rail. They agree for echoes in different directions
only if the positions are in the right scale. Nothing here depends on the board's range bias.
"""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, FloatArray, at_most, phasor, place_of_maximum, power
from labcal.diagnostics import limits
from labcal.diagnostics.directions import calibrated_spectra, line_beams
from labcal.diagnostics.echoes import TARGET_DEPTH_M
from labcal.dsp.spectrum import usable_bins
from labcal.model.channels import ChannelErrors
from labcal.model.forward import plane_wave_path_m
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings

_TRIAL_ERRORS = np.linspace(-0.15, 0.15, 61)
_MAX_BINS, _MAX_STOPS, _N_GROUPS = 48, 32, 6
_NEAREST_CLUTTER_M, _MAX_SINE = 0.8, 0.8
# A single chip's beam is too broad to measure a scale by.
_LEAST_WAVELENGTHS = 6
# Antennas' patterns and places, which no constant calibration holds, mimic a scale error of up to this.
_FLOOR = 0.002
# The peak over the trial scales must stand this far above their lowest, and over the noise's own share.
_LEAST_CONTRAST, _LEAST_SNR = 1.1, 0.5
_FLOOR_QUANTILE, _DYNAMIC_RANGE = 0.2, 1e-4


@dataclass(frozen=True, slots=True)
class Scale:
    """The carriage moves 1 + `error` times as far as the positions say."""

    error: float
    sigma: float

    @property
    def is_significant(self) -> bool:
        return abs(self.error) > limits.SCALE_SIGMAS * self.sigma


def scale_from_clutter(
    sweep: Sweep, channels: ChannelErrors, offsets_m: FloatArray, used: BoolArray, pivot: tuple[float, float]
) -> Scale | None:
    """None if the scene cannot tell. `pivot` is the (range, sine) of the target that `channels` came from.

    Rail and array agree on that target by construction, so it is left out, and the others turn about it.
    """
    array, chirp = sweep.array, sweep.chirp
    stops = at_most(_MAX_STOPS, np.flatnonzero(used))
    spectra, range_m, live = calibrated_spectra(sweep, channels, stops)
    level = power(spectra).mean(axis=(0, 1))
    usable = usable_bins(chirp, _NEAREST_CLUTTER_M)
    usable &= np.abs(range_m - pivot[0]) > 2 * TARGET_DEPTH_M
    usable &= (level > (1 + _LEAST_SNR) * np.quantile(level, _FLOOR_QUANTILE)) & (
        level > _DYNAMIC_RANGE * level.max()
    )
    bins = np.sort(np.argsort(-level * usable)[: min(_MAX_BINS, usable.sum())])
    if len(bins) < 2 or live.sum() < 2 or np.ptp(array.line_m) < _LEAST_WAVELENGTHS * chirp.wavelength_m:
        return None

    wavenumber, span_m = chirp.wavenumber_rad_per_m, np.ptp(array.line_m) + np.ptp(offsets_m)
    sines = np.arange(-_MAX_SINE, _MAX_SINE, chirp.wavelength_m / (4 * span_m))
    beams = line_beams(spectra[..., bins], range_m[bins], array, live, chirp, sines)
    beams /= np.sqrt(level[bins, None, None])  # Each bin counts alike, however strong.
    # The scene is a sum of plane waves, each of which moves on from stop to stop as its direction says.
    moved_m = offsets_m[stops, None]
    beams = beams * phasor(-wavenumber * plane_wave_path_m(offsets_m[stops], sines).T)
    stretch = phasor(2 * wavenumber * (sines - pivot[1])[:, None, None] * moved_m * _TRIAL_ERRORS)
    energy = power(beams.transpose(2, 0, 1).astype(np.complex64) @ stretch).sum(axis=0)

    total = energy.sum(axis=0)
    if total.max() < _LEAST_CONTRAST * total.min():
        return None
    # The scatter comes from leaving out one group of neighbouring bins at a time.
    groups = [group.sum(axis=0) for group in np.array_split(energy, min(_N_GROUPS, len(bins)))]
    left_out = [place_of_maximum(total - group, _TRIAL_ERRORS) for group in groups]
    sigma = float(np.hypot(np.std(left_out) * np.sqrt(len(groups) - 1), _FLOOR))
    return Scale(place_of_maximum(total, _TRIAL_ERRORS), sigma)


def grade_scale(scale: Scale, findings: Findings) -> None:
    """For a scale that the data single out."""
    reason = (
        f"The carriage moves {1 + scale.error:.3f} times as far as the positions say, by the directions of "
        "the echoes. Check their scale (the rail's steps per mm) and unit."
    )
    findings.grade("scale_error", abs(scale.error) * scale.is_significant, limits.SCALE_ERROR, reason)
