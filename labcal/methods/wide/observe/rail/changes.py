"""Whether the board stayed the same: within each run, and from one run to the next."""

import math

import numpy as np

from labcal.arrays import ComplexArray, rms, without_line
from labcal.diagnostics import limits
from labcal.diagnostics.restart import about_their_mean, name_moved
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.observe.rail.fit import RailFit
from labcal.methods.wide.observe.rail.run import RailRun
from labcal.model.channels import chips_of
from labcal.results.quality import Findings

_ROUNDING_RAD = 1e-4


def report_steps(run: RailRun, findings: Findings) -> None:
    """A chip's step is mended in full. An antenna that steps may have changed its pattern too."""
    sweep, layout = run.aperture.sweep, run.aperture.layout
    steps = np.diff(run.trajectory.board_steps, axis=0)
    for stop in np.flatnonzero(steps.any(axis=1)).tolist():
        step = steps[stop][layout.on_line]
        text = (
            f"At {sweep.stop_name(stop + 1)}, {name_moved(steps[stop], layout.live)} stepped "
            f"against the rest, by {math.degrees(rms(step)):.1f} degrees rms over the channels. That was "
            "taken out, and the calibration holds for the run's end."
        )
        if rms(_beyond_chips(step, run)) > _ROUNDING_RAD:
            findings.warn(f"{text} No chip explains it: look for a loose cover, or something near the board.")
        else:
            findings.note(text)


def grade_changes(fit: RailFit, findings: Findings) -> float:
    """From the first run to each other. Returns the rms degrees by which the board's state is in doubt.

    A restart moves whole chips, which `refresh` mends. Nothing mends antennas that have changed.
    """
    board, later = fit.posterior.board, [one.run for one in fit.runs[1:]]
    # The worst run comes last, so that its figure is the one kept.
    later.sort(key=lambda run: rms(_beyond_chips(_change_since_first(board, run), run)))
    return max((_grade_change(_change_since_first(board, run), run, findings) for run in later), default=0.0)


def _change_since_first(board: BoardModel, run: RailRun) -> ComplexArray:
    """Of the line's log gains."""
    first, own = (board.patterns.at(Locations.of(np.zeros(1), run=one), 1)[0, 0] for one in (0, run.number))
    return np.asarray((run.restart + board.modes.shapes @ (own - first))[board.layout.on_line])


def _grade_change(change: ComplexArray, run: RailRun, findings: Findings) -> float:
    layout = run.aperture.layout
    left = _beyond_chips(change, run)
    whole_deg, left_deg = math.degrees(about_their_mean(change.imag).std()), math.degrees(rms(left))
    reason = (
        f"In run {run.number + 1} the antennas differ from run 1 by {left_deg:.1f} degrees that no restart "
        f"explains, most of all {name_moved(left, layout.live & layout.array.on_line)}. Is it one board in "
        "one state? Calibrate from the latest run alone."
    )
    findings.grade("runs_disagree_deg", left_deg, limits.WIDE_RUNS_DISAGREE_DEG, reason)
    if left_deg < limits.RESTART_LEAVES_SHARE * whole_deg and whole_deg > limits.LEAST_RESTART_DEG:
        findings.note(
            f"In run {run.number + 1} the chips differ from run 1 by {whole_deg:.1f} degrees, as after a "
            "restart. The calibration holds for run 1: `labcal refresh` brings it up to date."
        )
    return left_deg


def _beyond_chips(change: ComplexArray, run: RailRun) -> ComplexArray:
    """Of the line's log gains, a tilt aside. In its size, a neper counts as a radian."""
    layout = run.aperture.layout
    explained = np.c_[chips_of(layout.live), layout.across_m][layout.on_line]
    return without_line(change, explained)
