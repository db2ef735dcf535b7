"""Which directions a scene's echoes come from, by the beams of the calibrated array."""

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, at_most, phasor, power
from labcal.dsp.spectrum import bin_ranges_m, range_fft, usable_bins
from labcal.model.channels import ChannelErrors
from labcal.model.chirp import Chirp
from labcal.model.forward import detour_m, plane_wave_path_m
from labcal.model.geometry import AntennaArray
from labcal.model.response import BoardResponse
from labcal.model.sweep import Sweep
from labcal.results.estimate import Echoes

_MAX_STOPS = 8
_SINES = np.linspace(-0.95, 0.95, 191)
# The echoes' stretch leaves out this share of their power at each end.
_TAIL_SHARE = 0.05
_FLOOR_QUANTILE, _LEAST_SNR = 0.2, 1.5


def scene_echoes(sweep: Sweep, channels: ChannelErrors, nearest_m: float) -> Echoes:
    array, chirp = sweep.array, sweep.chirp
    spectra, range_m, live = calibrated_spectra(
        sweep, channels, at_most(_MAX_STOPS, np.arange(len(sweep.samples)))
    )
    level = power(spectra).mean(axis=(0, 1))
    bins = usable_bins(chirp, nearest_m)
    bins &= level >= min(_LEAST_SNR * np.quantile(level, _FLOOR_QUANTILE), level[bins].max())
    beams = power(line_beams(spectra[..., bins], range_m[bins], array, live, chirp, _SINES, tapered=True))
    # The floor of noise and sidelobes would otherwise pass for echoes from everywhere.
    by_sine = beams.sum(axis=(0, 1))
    by_sine = np.maximum(by_sine - np.quantile(by_sine, _TAIL_SHARE), TINY)
    low, high = np.interp((_TAIL_SHARE, 1 - _TAIL_SHARE), np.cumsum(by_sine) / by_sine.sum(), _SINES)
    mean_range_m = 1 / np.average(1 / range_m[bins], weights=level[bins])
    sine = float(np.clip(np.average(_SINES, weights=by_sine), low, high))
    return Echoes(range_m=float(mean_range_m), sine=sine, sines=(float(low), float(high)), is_target=False)


def calibrated_spectra(
    sweep: Sweep, channels: ChannelErrors, stops: IntArray
) -> tuple[ComplexArray, FloatArray, BoolArray]:
    """The line's corrected range spectra (stop, channel, bin), each bin's range, and the channels taken."""
    chirp, live = sweep.chirp, sweep.array.on_line & channels.known
    response = BoardResponse(chirp.reference_frequency_hz, channels).at_boresight(chirp.frequencies_hz)
    spectra = range_fft(sweep.samples[stops][:, live] / response[live].astype(np.complex64))
    return spectra, bin_ranges_m(chirp), live


def line_beams(
    spectra: ComplexArray,
    range_m: FloatArray,
    array: AntennaArray,
    live: BoolArray,
    chirp: Chirp,
    sines: FloatArray,
    tapered: bool = False,
) -> ComplexArray:
    """(bin, stop, sine), with each pair's detour taken out."""
    wavenumber, across_m = chirp.wavenumber_rad_per_m, array.virtual_m[live][:, 0]
    detours_m = detour_m(array.baseline_m[live][:, 0], np.zeros(1), range_m[:, None])
    focused = np.moveaxis(spectra, 2, 0) * phasor(-wavenumber * detours_m)[:, None]
    steering = phasor(-wavenumber * plane_wave_path_m(across_m, sines))
    if tapered:
        overlap = np.sum(np.abs(across_m[:, None] - across_m) < array.pitch_m / 2, axis=1)
        steering *= np.cos(np.pi * across_m / (np.ptp(array.line_m) + array.pitch_m)) / overlap
    return np.asarray(focused @ steering.T)
