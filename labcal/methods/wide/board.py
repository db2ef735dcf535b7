"""The fitted terms as a calibration holds them: channel errors at boresight, patterns and band curves."""

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, wrap
from labcal.dsp.band import band_axis_hz, on_band_axis
from labcal.dsp.spectrum import hann
from labcal.methods.wide.terms import BAND, BUMPS, CONSTANT, band_terms, direction_terms
from labcal.model.chirp import Chirp
from labcal.model.curves import AntennaCurves
from labcal.results.contents import ChannelErrors, as_tables

PATTERN_SINES = np.linspace(-1, 1, 201)


def describe_board(
    theta: ComplexArray, live: BoolArray, chirp: Chirp
) -> tuple[ChannelErrors, AntennaCurves, AntennaCurves]:
    patterns = theta[:, BUMPS] @ direction_terms(PATTERN_SINES)[:, BUMPS].T
    boresight = patterns[:, [len(PATTERN_SINES) // 2]]
    along_band = theta[:, BAND] @ band_terms(chirp.n_samples).T
    # A Hann-windowed tone reads the weighted straight line through the curve, as the other methods do.
    slope, middle = np.polyfit(chirp.beat_rad_per_m, along_band.T, 1, w=np.sqrt(hann(chirp.n_samples)))
    ripple = along_band - middle[:, None] - 1j * np.outer(slope.imag, chirp.beat_rad_per_m)
    logs = theta[:, CONSTANT] + boresight[:, 0] + middle
    return (
        as_tables(live, wrap(logs.imag), logs.real, slope.imag - slope.imag.mean()),
        AntennaCurves.split(PATTERN_SINES, patterns - boresight, live),
        AntennaCurves.split(band_axis_hz(chirp), on_band_axis(ripple), live),
    )
