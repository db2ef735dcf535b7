"""The check that two visits to one place agree."""

import math

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray
from labcal.diagnostics import limits
from labcal.diagnostics.capture_change import CaptureChange, compare_captures
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings

SAME_PLACE_M = 20e-6
_LEAST_SHARE_BETWEEN = 1 / 3


def find_revisit(sweep: Sweep, kept: BoolArray) -> tuple[int, int] | None:
    """The two visits to one place that lie furthest apart in time, if much of the run lies between them."""
    same = (np.abs(sweep.positions_m[:, None] - sweep.positions_m) < SAME_PLACE_M) & kept & kept[:, None]
    first, again = np.nonzero(np.triu(same, max(1, math.ceil(_LEAST_SHARE_BETWEEN * len(same)))))
    return (int(first[best := (again - first).argmax()]), int(again[best])) if len(first) else None


def is_neighbour(offset_m: FloatArray | float, pitch_m: float) -> BoolArray:
    """About a pitch away: far enough to differ, near enough for the difference to be a derivative."""
    return np.asarray(np.abs(np.abs(offset_m) / pitch_m - 1) < 0.5)


def nearest_neighbour(sweep: Sweep, stop: int, kept: BoolArray) -> tuple[ComplexArray, float] | None:
    offsets_m = sweep.positions_m - sweep.positions_m[stop]
    close = np.flatnonzero(kept & is_neighbour(offsets_m, sweep.pitch_m))
    return (sweep.samples[close[0]], float(offsets_m[close[0]])) if len(close) else None


def check_revisit(
    sweep: Sweep, ranges_m: tuple[float, float], findings: Findings, kept: BoolArray | None = None
) -> CaptureChange | None:
    """Returns what changed, or None if that could not be checked."""
    kept = np.ones(len(sweep.samples), bool) if kept is None else kept
    if not (visits := find_revisit(sweep, kept)):
        findings.note("No stop was visited twice, so drift and lost steps could not be checked.")
        return None
    first, again = visits
    neighbour = nearest_neighbour(sweep, first, kept)
    change = compare_captures(sweep.samples[first], sweep.samples[again], sweep.chirp, ranges_m, neighbour)
    if change is None:
        findings.note("The echoes are too weak in one capture, so drift and lost steps could not be checked.")
        return None
    between = f"Between {sweep.stop_name(first)} and {sweep.stop_name(again)}, both at one position,"
    drift_deg, antenna_deg = np.degrees([change.drift_rad, change.antenna_rad])
    reason = f"{between} the phase drifted {drift_deg:.0f} degrees. Let it warm up."
    findings.grade("drift_deg", abs(drift_deg), limits.DRIFT_DEG, reason)
    _grade_shift(change, between, findings)
    reason = f"{between} the antennas' phases changed by {antenna_deg:.1f} degrees. Was the radar restarted?"
    findings.grade("revisit_antenna_change_deg", antenna_deg, limits.REVISIT_ANTENNA_CHANGE_DEG, reason)
    if not change.shift_m:  # A shift changes the scene too, and has been named.
        percent = 100 * max(change.scene_fraction - change.antenna_rad**2, 0)
        reason = f"{between} {percent:.0f} % of the echo changed. Something moved, or steps were lost."
        findings.grade("revisit_scene_change_percent", percent, limits.REVISIT_SCENE_CHANGE_PERCENT, reason)
    return change


def _grade_shift(change: CaptureChange, between: str, findings: Findings) -> None:
    if change.shift_m is None or math.isinf(change.least_shift_m):
        findings.note(
            "Lost steps could not be checked: that takes a clear echo, and a stop beside the first."
        )
        return
    shift_um, least_um = abs(change.shift_m) * 1e6, change.least_shift_m * 1e6
    reason = f"{between} the carriage seems about {shift_um:.0f} um off: lost steps or backlash. Sweep again."
    findings.grade("revisit_shift_um", shift_um, limits.REVISIT_SHIFT_UM, reason)
    if not shift_um and least_um > limits.REVISIT_SHIFT_UM.fail:
        findings.note(f"Lost steps of under {least_um:.0f} um could not be checked in this scene.")


def grade_scene_misfit(
    misfit: float, change: CaptureChange | None, findings: Findings, is_still: bool = False
) -> None:
    """If the revisit found the scene as it was, motion is the least likely cause, and more is forgiven.

    A method that measures what misfit costs it may take the scene as still until shown otherwise.
    """
    causes = [
        "the room is full of multipath",
        "the scene is too near",
        "the positions have the wrong scale or unit",
    ]
    is_still |= change is not None and 100 * change.scene_fraction < limits.REVISIT_SCENE_CHANGE_PERCENT.warn
    if is_still:
        causes.append("something moved and came back")
    else:
        causes.insert(0, "something moved")
    reason = f"The fit misses the data by {misfit:.0%}. Either {', or '.join(causes)}."
    findings.grade(
        "model_misfit", misfit, limits.STILL_SCENE_MISFIT if is_still else limits.SCENE_MISFIT, reason
    )
