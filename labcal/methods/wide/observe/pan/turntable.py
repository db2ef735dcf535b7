"""A turntable's angles as directions in the board's axes."""

from itertools import product

import numpy as np

from labcal.arrays import FloatArray, wrap
from labcal.methods.wide.observe.pan.recording import Pan
from labcal.methods.wide.observe.pan.track import ReflectorTrack
from labcal.model.echo import direction_of_sines
from labcal.results.quality import Findings

# An echo's range scatters by this from angle to angle, and an array stands about this far off the axis.
_RANGE_SIGMA_M, _PIVOT_SIGMA_M = 0.005, 0.05


def sines_of(pan: Pan, track: ReflectorTrack, findings: Findings) -> FloatArray:
    """(look, 2). Tables differ in their signs, and in which axis carries the other: the array tells."""
    assert pan.angles_deg is not None
    (across, up), (cos_across, cos_up) = (each(np.radians(pan.angles_deg.T)) for each in (np.sin, np.cos))
    mounts = np.c_[across, up], np.c_[across * cos_up, up], np.c_[across, up * cos_across]
    trials = list(product(mounts, product((1, -1), repeat=2)))
    # The track counts from the look ahead, whose own sign is unknown, so its far end may be an alias.
    rad_per_sine = 2 * pan.waveform.chirp.wavenumber_rad_per_m * pan.array.pitch_m
    apart = np.array([sines * signs - track.sines for sines, signs in trials])
    # An array of one row cannot tell which way is up.
    misses = np.abs(wrap(rad_per_sine * (apart - apart[:, [pan.ahead]]))) @ (1, track.sines[:, 1].any())
    sines, signs = trials[int(np.sqrt(misses).sum(axis=1).argmin())]
    for name, sign in zip(("azimuth", "elevation"), signs, strict=True):
        if sign < 0:
            findings.note(f"The table's {name} runs against labcal's, and was taken with the opposite sign.")
    return np.asarray(sines * signs)


def from_the_array(sines: FloatArray, track: ReflectorTrack) -> FloatArray:
    """The array swings about the table's axis, at p, as the echo's range shows: range = R + p . s.

    The direction is then s + (p - (p . s) s) / R, less that where the table reads zero.
    """
    directions = direction_of_sines(*sines.T)
    apart = directions - directions.mean(axis=0)
    ridge = (_RANGE_SIGMA_M / _PIVOT_SIGMA_M) ** 2 * np.eye(3)
    pivot_m = np.linalg.solve(apart.T @ apart + ridge, apart.T @ track.offsets_m)
    return np.asarray(sines * (1 - directions @ pivot_m / track.range_m)[:, None])
