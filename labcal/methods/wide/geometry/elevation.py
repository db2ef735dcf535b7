"""How high each object lies, by the rows of channels above and below the line.

A row at the height y reads an object as the line does, times exp(-j 2k y v), where v is the sine of its
elevation. Each channel also has a constant of its own, so v counts from the objects' mean.
"""

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, phasor
from labcal.methods.wide import tuning
from labcal.methods.wide.geometry.layout import ChannelLayout
from labcal.model.channels import chips_of
from labcal.model.separable import separable_logs

_TRIAL_SINES = np.linspace(-0.9, 0.9, 721)


def find_constants(
    layout: ChannelLayout, ratios: ComplexArray, weights: FloatArray, is_restart: bool
) -> ComplexArray:
    """What each channel off the line lacks, as a logarithm, from the objects' (object, channel) ratios.

    After a restart that is one phase for each chip that the line does not use. The objects' mean is free.
    """
    logs = _find_rows(layout, ratios, weights)
    if not is_restart:
        return _by_antenna(layout, logs)
    chips = chips_of(layout.live)
    unseen = chips[:, ~chips[layout.on_line].any(axis=0)]
    shifts = _TRIAL_SINES[np.abs(_TRIAL_SINES) < 2 * tuning.OBJECTS_UP_SINE]
    sums = phasor(logs.imag - np.outer(shifts, layout.levers_rad)) @ unseen
    return np.asarray(1j * unseen @ np.angle(sums[np.abs(sums).sum(axis=1).argmax()]))


def constants_at_heights(
    layout: ChannelLayout, ratios: ComplexArray, weights: FloatArray, up_sines: FloatArray
) -> ComplexArray:
    """The same, where the heights are known already."""
    level = ratios / (np.abs(ratios) + TINY) * phasor(-np.outer(up_sines, layout.levers_rad))
    logs = weights @ np.log(np.abs(ratios) + TINY) / weights.sum() + 1j * np.angle(weights @ level)
    return _by_antenna(layout, logs * ~layout.on_line)


def _by_antenna(layout: ChannelLayout, logs: ComplexArray) -> ComplexArray:
    gains = np.ones(layout.live.shape, complex)
    gains[layout.live] = np.exp(logs)
    whole = separable_logs(gains, layout.live)
    return np.asarray(np.where(layout.on_line, 0, whole - np.log(np.exp(whole[layout.on_line]).mean())))


def _find_rows(layout: ChannelLayout, ratios: ComplexArray, weights: FloatArray) -> ComplexArray:
    """The constant of each channel off the line, from the (object, channel) ratios, as a logarithm.

    The nearest row comes first, as its phase does not wrap.
    """
    logs, known = np.zeros(ratios.shape[1], complex), layout.on_line.copy()
    up_sines, units = np.zeros(len(ratios)), ratios / (np.abs(ratios) + TINY)
    for row in layout.rows_off_line:
        level = units[:, row] * phasor(-np.outer(up_sines, layout.levers_rad[row]))
        within = np.linalg.eigh((level.T * weights) @ level.conj())[1][:, -1]
        common = weights @ (level @ within.conj())
        gains = weights @ np.log(np.abs(ratios[:, row]) + TINY) / weights.sum()
        logs[row] = gains + 1j * np.angle(within * common)
        known |= row
        up_sines = find_up_sines(layout, ratios * np.exp(-logs) * known)
    return np.asarray(logs + 1j * layout.levers_rad * mean_up_sine(up_sines, weights))


def find_up_sines(layout: ChannelLayout, ratios: ComplexArray) -> FloatArray:
    """The likeliest v of each object, from (object, channel) ratios whose constants are gone.

    log likelihood = |sum over rows of reading * exp(-j lever v)| / sigma^2 - v^2 / 2 sigma_objects^2
    """
    rows = [layout.on_line, *layout.rows_off_line]
    sums = np.transpose([ratios[:, row].sum(axis=1) for row in rows])
    row_levers_rad = np.array([layout.levers_rad[row].mean() for row in rows])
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
