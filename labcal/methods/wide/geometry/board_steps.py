"""Steps of the board in mid-run: each part of the run is held against the others, antenna by antenna."""

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power, rms, without_line
from labcal.diagnostics import limits
from labcal.methods.wide import tuning
from labcal.methods.wide.geometry.layout import ChannelLayout
from labcal.model.channels import antennas_of, chips_of


def find_steps(logs: ComplexArray, used: BoolArray, layout: ChannelLayout, least_rad: float) -> ComplexArray:
    """What changed in steps, of the (stop, channel) `logs`. It counts from the last stop.

    A step is the chips' if they explain it, and else the antennas'. A mean or a tilt is the pose's.
    """
    line, stops, stepped = layout.on_line, np.flatnonzero(used), np.zeros(logs.shape, complex)
    chips, antennas = chips_of(layout.live), antennas_of(layout.live)
    # The other rows are read too roughly to find a step by.
    series = without_line(logs[used][:, line].T, layout.across_m[line])
    starts = _step_starts((antennas[line] @ np.linalg.pinv(antennas[line]) @ series).T, least_rad)
    levels = [part.mean(axis=0) for part in np.split(logs[used], starts)]
    for start, step in zip(starts, np.diff(levels, axis=0), strict=True):
        of_chips, of_antennas = (_part_of(step, terms, layout) for terms in (chips, antennas))
        whole, left = (
            without_line(one[line], layout.across_m[line]) for one in (of_antennas, of_antennas - of_chips)
        )
        is_of_chips = rms(left) < limits.RESTART_LEAVES_SHARE * rms(whole)
        if is_of_chips or rms(whole) > tuning.LEAST_ANTENNAS_STEP_RAD:
            stepped[: stops[start]] -= of_chips if is_of_chips else of_antennas
    return stepped


def _part_of(step: ComplexArray, terms: FloatArray, layout: ChannelLayout) -> ComplexArray:
    """What these (channel, term) terms explain beside a pose."""
    design = without_line(terms, layout.across_m)
    part = terms @ np.linalg.lstsq(design, step, rcond=1e-6)[0]
    return np.asarray(part - part[layout.on_line].mean())


def _step_starts(series: ComplexArray, least_rad: float) -> IntArray:
    """Binary segmentation of (stop, channel) values: split where the two means differ most surely."""
    if len(series) < 2 * tuning.LEAST_STOPS_OF_A_PART:
        return np.zeros(0, int)
    n_before = np.arange(tuning.LEAST_STOPS_OF_A_PART, len(series) - tuning.LEAST_STOPS_OF_A_PART + 1)
    n_after, centred = len(series) - n_before, series - series.mean(axis=0)
    steps = centred.cumsum(axis=0)[n_before - 1] * (1 / n_before + 1 / n_after)[:, None]
    sizes = power(steps).mean(axis=1)
    best = np.argmax(sizes * n_before * n_after)
    scatter = np.median(power(np.diff(series, axis=0)).mean(axis=1)) / 2
    if sizes[best] < max(least_rad**2, tuning.STEP_OVER_SCATTER**2 * scatter):
        return np.zeros(0, int)
    before, after = np.split(series, [n_before[best]])
    earlier, later = _step_starts(before, least_rad), _step_starts(after, least_rad)
    return np.concatenate([earlier, [len(before)], len(before) + later])
