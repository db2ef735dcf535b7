"""Positions that a recording's own data give: all of them, or a check of those that it states."""

import sys
from pathlib import Path

import numpy as np

from drivers.formats.runs.folder import POSITIONS_FILE, Stop, list_stops, positions_table
from labcal import InputError, Sweep, Waveform
from labcal.odometry.locate import locate
from labcal.odometry.rail_check import checked_pass
from labcal.results.quality import Findings

# Until they are placed, the frames are read as a scan with this step.
_STAND_IN_STEP_M = 1e-4


def unplaced_scan(run: Path, step_m: float | None) -> Stop:
    """The one capture at `run`, without its unsettled first frame. Any stated positions are ignored."""
    if step_m is not None:
        raise InputError("--moving finds the steps by itself, so --step-mm is not needed. Leave one out.")
    has_table = run.is_dir() and positions_table(run)
    stop, *others = list_stops(run, None if has_table else _STAND_IN_STEP_M)
    if others:
        raise InputError(
            f"{run} holds {len(others) + 1} captures, and --moving takes one recording of the whole motion. "
            f"Name one; or, for a capture per position, leave --moving out and write a {POSITIONS_FILE}."
        )
    return Stop(stop.name, stop.path, 0.0, step_m=_STAND_IN_STEP_M, frames=range(1, sys.maxsize))


def measured(sweep: Sweep, waveform: Waveform, is_unplaced: bool) -> tuple[Sweep, Findings]:
    findings = Findings("recording")
    if not is_unplaced:
        return checked_pass(sweep, findings), findings
    return locate(sweep, np.rint(sweep.positions_m / _STAND_IN_STEP_M), waveform, findings), findings
