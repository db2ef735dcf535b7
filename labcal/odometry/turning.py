"""How far the board turned on its way, with no calibration.

Each channel's later echo times its own earlier one, conjugated, is free of its gain. Across the array that
product tilts by the change in the echo's sine, du = -turn cos(azimuth) - (1 - u^2) D / R.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labcal.arrays import BoolArray, FloatArray, phasor, place_of_maximum, power
from labcal.model.forward import MEAN_SINE_SQUARED
from labcal.model.geometry import AntennaArray
from labcal.odometry.ruler import Spectra

_HOP_WAVELENGTHS, _LEAST_HOPS = 3, 12
_SHIFTS = np.linspace(-0.3, 0.3, 121)
# The echoes' directions are not known, so neither is this share of their parallax.
_PARALLAX_DOUBT = 0.3
# The antennas favour what lies ahead.
_MEAN_COSINE = 0.9
_N_GROUPS, _SIGMAS = 4, 3.0


class Turn(NamedTuple):
    """From one extreme to the other, and how much of that may be chance."""

    angle_rad: float
    doubt_rad: float


def measure_turn(
    places_m: FloatArray, spectra: Spectra, array: AntennaArray, live: BoolArray, wavelength_m: float
) -> Turn:
    way_m = np.r_[0, np.abs(np.diff(places_m)).cumsum()]
    hops = way_m / (_HOP_WAVELENGTHS * wavelength_m) + np.linspace(0, _LEAST_HOPS, len(places_m))
    frames = np.unique(hops.astype(int), return_index=True)[1]
    channels = np.flatnonzero(live & array.on_line.ravel())
    rad_per_sine = 4 * np.pi / wavelength_m * array.virtual_m[..., 0].ravel()[channels]
    steering, shifts, parallaxes = phasor(np.outer(_SHIFTS, rad_per_sine)), [], []
    for before, after in pairwise(frames):
        parallax = (1 - MEAN_SINE_SQUARED) * (places_m[after] - places_m[before]) / spectra.range_m
        products = spectra.values[after, channels] * spectra.values[before, channels].conj()
        beams = power(steering @ (products * phasor(-np.outer(rad_per_sine, parallax))))
        # The scatter comes from leaving out one group of neighbouring bins at a time.
        groups = [group.sum(axis=1) for group in np.array_split(beams, _N_GROUPS, axis=1)]
        shifts.append([place_of_maximum(sum(groups) - group, _SHIFTS) for group in groups])
        parallaxes.append(parallax.mean())
    sigma = np.sqrt(np.var(shifts, axis=1).sum() * (_N_GROUPS - 1))
    turned, parallax = (np.ptp(np.cumsum([0, *steps])) for steps in (np.mean(shifts, axis=1), parallaxes))
    return Turn(
        float(turned / _MEAN_COSINE), float((_SIGMAS * sigma + _PARALLAX_DOUBT * parallax) / _MEAN_COSINE)
    )
