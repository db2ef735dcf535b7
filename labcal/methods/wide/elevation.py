"""How high each object lies, by the rows of channels above and below the line.

A row at the height y reads an object as the line does, times exp(-j 2k y v), where v is the sine of its
elevation. Each channel also has a constant of its own, so v counts from the objects' mean.
"""

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, phasor
from labcal.methods.wide import tuning
from labcal.methods.wide.start import separable_logs
from labcal.methods.wide.view import View
from labcal.model.curves import chips_of

_TRIAL_SINES = np.linspace(-0.9, 0.9, 721)
_SAME_ROW_DECIMALS_M = 5


def levers_rad(view: View) -> FloatArray:
    """Each channel's phase per unit of v."""
    return np.asarray(-2 * view.chirp.wavenumber_rad_per_m * view.places_m[:, 1])


def find_constants(view: View, ratios: ComplexArray, weights: FloatArray, is_restart: bool) -> ComplexArray:
    """What each channel off the line lacks, as a logarithm, from the objects' (object, channel) ratios.

    After a restart that is one phase for each chip that the line does not use. The objects' mean is free.
    """
    logs = _find_rows(view, ratios, weights)
    if not is_restart:
        return _by_antenna(view, logs)
    chips = chips_of(view.live)
    unseen = chips[:, ~chips[view.on_line].any(axis=0)]
    shifts = _TRIAL_SINES[np.abs(_TRIAL_SINES) < 2 * tuning.OBJECTS_UP_SINE]
    sums = phasor(logs.imag - np.outer(shifts, levers_rad(view))) @ unseen
    return np.asarray(1j * unseen @ np.angle(sums[np.abs(sums).sum(axis=1).argmax()]))


def constants_at_heights(
    view: View, ratios: ComplexArray, weights: FloatArray, up_sines: FloatArray
) -> ComplexArray:
    """The same, where the heights are known already."""
    level = ratios / (np.abs(ratios) + TINY) * phasor(-np.outer(up_sines, levers_rad(view)))
    logs = weights @ np.log(np.abs(ratios) + TINY) / weights.sum() + 1j * np.angle(weights @ level)
    return _by_antenna(view, logs * ~view.on_line)


def _by_antenna(view: View, logs: ComplexArray) -> ComplexArray:
    gains = np.ones(view.live.shape, complex)
    gains[view.live] = np.exp(logs)
    whole = separable_logs(gains, view.live)
    return np.asarray(np.where(view.on_line, 0, whole - np.log(np.exp(whole[view.on_line]).mean())))


def _find_rows(view: View, ratios: ComplexArray, weights: FloatArray) -> ComplexArray:
    """The constant of each channel off the line, from the (object, channel) ratios, as a logarithm.

    The nearest row comes first, as its phase does not wrap.
    """
    logs, known = np.zeros(ratios.shape[1], complex), view.on_line.copy()
    up_sines, units = np.zeros(len(ratios)), ratios / (np.abs(ratios) + TINY)
    for row in rows_off_line(view):
        level = units[:, row] * phasor(-np.outer(up_sines, levers_rad(view)[row]))
        within = np.linalg.eigh((level.T * weights) @ level.conj())[1][:, -1]
        common = weights @ (level @ within.conj())
        gains = weights @ np.log(np.abs(ratios[:, row]) + TINY) / weights.sum()
        logs[row] = gains + 1j * np.angle(within * common)
        known |= row
        up_sines = find_up_sines(view, ratios * np.exp(-logs) * known)
    return np.asarray(logs + 1j * levers_rad(view) * mean_up_sine(up_sines, weights))


def find_up_sines(view: View, ratios: ComplexArray) -> FloatArray:
    """The likeliest v of each object, from (object, channel) ratios whose constants are gone.

    log likelihood = |sum over rows of reading * exp(-j lever v)| / sigma^2 - v^2 / 2 sigma_objects^2
    """
    rows = [view.on_line, *rows_off_line(view)]
    sums = np.transpose([ratios[:, row].sum(axis=1) for row in rows])
    row_levers_rad = np.array([levers_rad(view)[row].mean() for row in rows])
    agreement = np.abs(sums / (np.abs(sums) + TINY) @ phasor(-np.outer(row_levers_rad, _TRIAL_SINES)))
    likelihood = (
        agreement / tuning.UNKNOWN_PATTERN_RAD**2 - 0.5 * (_TRIAL_SINES / tuning.OBJECTS_UP_SINE) ** 2
    )
    return np.asarray(_TRIAL_SINES[likelihood.argmax(axis=1)])


def mean_up_sine(up_sines: FloatArray, weights: FloatArray) -> float:
    """Images in the floor and the ceiling lie far out, and count for less."""
    middle = float(np.average(up_sines, weights=weights))
    for _ in range(3):
        closeness = 1 / (1 + ((up_sines - middle) / tuning.OBJECTS_UP_SINE) ** 4)
        middle = float(np.average(up_sines, weights=weights * closeness))
    return middle


def rows_off_line(view: View) -> list[BoolArray]:
    """The rows off the line, from the nearest."""
    heights_m = np.round(view.places_m[:, 1], _SAME_ROW_DECIMALS_M)
    ordered_m = sorted(set(heights_m[~view.on_line].tolist()), key=lambda height_m: (abs(height_m), height_m))
    return [(heights_m == height_m) & ~view.on_line for height_m in ordered_m]
