"""The bench operator's script: a guided path from a cold bench to a saved calibration."""

import shlex
import subprocess
import sys
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from drivers.rail.external import NOT_DRIVEN
from drivers.settings import given
from labcal import Calibration, InputError
from procedures.bench.derived_settings import array_of, options_of
from procedures.bench.file import Bench, external_of, file_of
from procedures.live.answers import Answers, Operator, number, yes_or_no
from procedures.live.by_hand import capture_here
from procedures.live.checks import failures, raise_if_failed
from procedures.live.pan import guide_pan
from procedures.live.plan import Plan, make_plan, plan_about
from procedures.live.preflight import check_devices, check_radar, check_rail, check_settings
from procedures.live.questions import choose_method, choose_stops, new_file, new_folder, offer_copy
from procedures.live.run_store import is_unused, open_run
from procedures.live.station import Station, open_station
from procedures.live.streaming import suited_to
from procedures.live.survey import survey, wants_survey
from procedures.live.sweep import CALIBRATION_FILE, run_sweep
from procedures.offline.recording import ReadOptions, load_recording
from procedures.offline.replay import calibrate_recordings
from procedures.report import REPORT_FILE, write_report

_LONGEST_JOG_MM = 1000
_PAN_FOLDER = "pan"


def guide(bench: Bench, answers: Answers, operator: Operator) -> Calibration | None:
    """Guide an operator through a calibration. None if they chose not to sweep."""
    if external_of(bench) and (answers.home or answers.centre_mm is not None or answers.stops):
        raise InputError(f"{NOT_DRIVEN} Leave --home, --centre-mm and --stops out.")
    if answers.save:
        new_file(answers.save)
    if answers.out:
        new_folder(str(answers.out))
    if answers.start and not answers.only_pan:
        raise InputError("--cal is for a pan by itself. Add --panning, or leave --cal out.")
    made = _pan_alone(bench, answers, operator) if answers.only_pan else _sweep(bench, answers, operator)
    if not made:
        return None
    calibration, folder = made
    operator.step("Result")
    operator.show_calibration(calibration)
    if not answers.only_pan and calibration.quality.verdict != "fail" and _wants_pan(operator, answers.pan):
        operator.say(f"The sweep's own result is in {folder}")
        if panned := guide_pan(bench, calibration, None, folder / _PAN_FOLDER, operator):
            operator.step("Result")
            operator.show_calibration(panned)
            if panned.quality.verdict != "fail":
                calibration, folder = panned, folder / _PAN_FOLDER
    offer_copy(calibration, folder, operator, answers.save)
    return calibration


def _wants_pan(operator: Operator, given: bool | None) -> bool:
    if given is not None:
        return given
    try:
        return operator.ask("Add a pan? It takes a tripod, a corner reflector and a minute.", "no", yes_or_no)
    except InputError:  # No one is there to answer.
        return False


def _ask_folder(operator: Operator, given: Path | None) -> Path:
    unused = next(name for number in count(1) if is_unused(Path(name := f"run{number}")))
    return operator.ask("Folder for the recording?", unused, new_folder, given)


def _pan_alone(bench: Bench, answers: Answers, operator: Operator) -> tuple[Calibration, Path] | None:
    of_sweep = (
        answers.home,
        answers.centre_mm,
        answers.method,
        answers.height_m,
        answers.radius_m,
        answers.stops,
    )
    if any(one is not None for one in (*of_sweep, answers.pan)):
        raise InputError(
            "--panning makes no sweep. It takes only --cal, --range, --out, --save, --yes and --watch."
        )
    start = suited_to(bench, answers.start) if answers.start else None
    folder = _ask_folder(operator, answers.out)
    calibration = guide_pan(bench, start, answers.range_m, folder, operator)
    return (calibration, folder) if calibration else None


def _sweep(bench: Bench, answers: Answers, operator: Operator) -> tuple[Calibration, Path] | None:
    operator.step("Connect and check. Nothing moves yet; Ctrl-C stops everything at any time.")
    raise_if_failed(checks := check_settings(bench, answers.out or Path()), "The bench file needs a change.")
    flags = {
        "rail": {"home": False} if answers.home is False else {},
        "sweep": given(centre_mm=answers.centre_mm),
    }
    with open_station(bench.changed(flags), ask=operator.read_line, watcher=operator.see) as station:
        device_checks, plan = check_devices(station)
        operator.show_checks(checks + device_checks)
        # An echo that is missing can wait, as the target is placed next.
        raise_if_failed(
            [one for one in device_checks if one.blames_device or not plan], "The bench is not ready."
        )
        assert plan, "only a failed check leaves no plan"
        if operator.take_defaults:
            station.ask = None
        centre_m = plan.centre_m
        if not external_of(bench):
            operator.step("Position the rail")
            if not (plan := _clear_to_move(station, plan, operator, answers.home)):
                return None
            centre_m = _jog(station, plan, operator, may_ask=answers.centre_mm is None)
        operator.step("Place the target, or point the radar at the scene")
        operator.watch(station.profile)
        if wants_survey(station.bench):
            operator.show_checks([survey(station, station.guard.plan or plan)])
            station.go_to(centre_m)
        operator.step("Choose a method")
        choices: dict[str, dict[str, Any]] = {
            "rail": {"home": station.bench.rail.home},
            "sweep": {"centre_mm": centre_m * 1e3},
            "calibration": choose_method(bench, operator, answers),
        }
        stands_still = choices["calibration"]["method"] == "tc"
        if stands_still and answers.stops:
            raise InputError("tc takes one capture, with the rail still. Leave --stops out.")
        if not stands_still:
            choices["sweep"]["stops"] = choose_stops(station.bench.changed(choices), operator, answers.stops)
        station.bench = station.bench.changed(choices)
        operator.step("Record" if stands_still else "Sweep")
        folder = _ask_folder(operator, answers.out)
        if stands_still:
            calibration = _calibrate_here(station, folder, operator)
        elif plan := _ready(station, centre_m, folder, operator):
            operator.say(f"If it is interrupted: {_resume_hint(bench, folder)}")
            with open_run(folder, bench, choices, resume=False) as store, operator.progress() as progress:
                calibration = run_sweep(station, store, plan, progress)
        else:
            return None
    return (calibration, folder) if calibration else None


def _resume_hint(bench: Bench, folder: Path) -> str:
    if not (file := file_of(bench)):
        return f"procedures.sweep(bench, {str(folder)!r}, resume=True)"
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["labcal", "sweep", str(file), "--out", str(folder), "--resume"])


def _calibrate_here(station: Station, folder: Path, operator: Operator) -> Calibration | None:
    if not operator.allows("Step out of the scene. Start?"):
        return None
    raise_if_failed(capture_here(station, folder), "The capture is no good for a calibration.")
    recording = load_recording(folder, ReadOptions(board=array_of(station.bench)))
    calibration = calibrate_recordings([recording], "tc", options_of(station.bench))
    calibration.save(folder / CALIBRATION_FILE)
    write_report({"tc": calibration}, folder / REPORT_FILE, recording=recording)
    return calibration


def _clear_to_move(station: Station, plan: Plan, operator: Operator, home: bool | None) -> Plan | None:
    """The plan that the operator has agreed to, with the rail homed if it is to be."""
    station.guard.announce(plan, operator.say)
    if not operator.allows("Is the carriage's whole path clear?"):
        return None
    if plan.reach.homes and not operator.allows("Home the rail first?", home):
        station.bench = station.bench.changed({"rail": {"home": False}})
        return _clear_to_move(station, make_plan(station.bench, station.reach()), operator, home)
    if plan.reach.homes:
        station.home()
    return plan


def _jog(station: Station, plan: Plan, operator: Operator, may_ask: bool) -> float:
    """Go to the middle of the sweep, which the operator may shift. Returns where that is."""

    def shifted(text: str) -> Plan | None:
        shift_m = number(text, -_LONGEST_JOG_MM, _LONGEST_JOG_MM, "mm") / 1e3 if text else None
        return (
            None if shift_m is None else plan_about(station.bench, station.reach(), plan.centre_m + shift_m)
        )

    while True:
        operator.say(f"The middle of the sweep is at {station.guard.move_to(plan.centre_m) * 1e3:z.1f} mm.")
        if not (moved := may_ask and operator.ask("Jog by how many mm (Enter to stay)?", "", shifted)):
            return plan.centre_m
        station.guard.announce(plan := moved, operator.say)


def _ready(station: Station, centre_m: float, folder: Path, operator: Operator) -> Plan | None:
    """Check the set-up for the chosen method, for as long as the operator wants to mend it."""
    checks, plan = check_rail(station, partial(plan_about, centre_m=centre_m))
    raise_if_failed(check_settings(station.bench, folder) + checks, "The pre-flight check failed.")
    assert plan, "only a failed check leaves no plan"
    if not external_of(station.bench):
        station.guard.announce(plan, operator.say)
    while operator.allows("Step out of the scene. Start?"):
        checks = check_radar(station, plan)
        if operator.take_defaults:
            raise_if_failed(checks, "The pre-flight check failed.")
        operator.show_checks(failures(checks) or checks[-1:])
        if not failures(checks):
            return plan
    return None
