"""What a restart does to a board: it moves each chip as a whole, and leaves its antennas as they are."""

import math

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, rms
from labcal.diagnostics import limits
from labcal.model.channels import antennas_of
from labcal.model.geometry import name_channels
from labcal.model.separable import chip_phases

# Of errors that are the antennas' own, a chip's three TX or four RX share 0.54, and 0.84 is left over.
CHIPS_SHARE, LEFT_SHARE = 0.54, 0.84
NOTHING_TO_REFRESH = "A restart moves a single chip as a whole, so there is nothing to refresh."
_NAMED_SHARE = 0.7


def has_several_chips(chips: FloatArray) -> bool:
    """`chips` is from `chips_of`. A lone chip's move is common to all channels, and does no harm."""
    return len(np.unique(chips, axis=0)) > 1


def by_chips(ratio: ComplexArray, chips: FloatArray) -> tuple[ComplexArray, float]:
    """The part of each channel's log ratio that its two chips explain, and the rms degrees left over."""
    rough_rad = chips @ chip_phases(ratio, chips)
    rest = np.log(ratio * np.exp(-1j * rough_rad))
    explained = chips @ np.linalg.pinv(chips) @ rest
    return explained + 1j * rough_rad, math.degrees(rms((rest - explained).imag))


def about_their_mean(phase_rad: FloatArray) -> FloatArray:
    turns = np.exp(1j * phase_rad)
    return np.asarray(np.angle(turns * turns.mean().conj()))


def restart_advice(error_deg: float, left_deg: float) -> str | None:
    """Given a phase error, and what terms per chip leave of it."""
    if left_deg > min(limits.RESTART_LEAVES_SHARE * error_deg, limits.REFRESH_RESIDUAL_DEG.fail):
        return None
    return (
        f"This looks like a restart: whole chips have moved, and without that {left_deg:.1f} degrees would "
        "be left. --refresh mends it."
    )


def name_moved(logs: ComplexArray, live: BoolArray) -> str:
    """The antennas whose log gains stand out most from those of the others of their kind."""
    terms = np.linalg.pinv(antennas := antennas_of(live)) @ logs
    terms[~antennas.any(axis=0)] = np.nan
    tx, rx = (
        np.abs(side - np.nanmedian(side.real) - 1j * np.nanmedian(side.imag))
        for side in np.split(terms, [len(live)])
    )
    least = _NAMED_SHARE * np.nanmax(np.r_[tx, rx])
    return name_channels(np.logical_or.outer(tx >= least, rx >= least))
