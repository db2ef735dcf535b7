"""The bench operator's script: a guided path from a cold bench to a saved calibration."""

from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from drivers.settings import given
from labcal import Calibration
from labcal.dsp.spectrum import RangeProfile, range_profile
from labcal.files import check_writable
from procedures.bench.file import Bench
from procedures.live.answers import Answers, Operator, number
from procedures.live.checks import Check, failures, raise_if_failed
from procedures.live.plan import Plan, make_plan, plan_about
from procedures.live.preflight import check_devices, check_radar, check_rail, check_settings
from procedures.live.questions import choose_method, choose_stops, new_folder, offer_copy
from procedures.live.run_store import is_unused, open_run
from procedures.live.station import Station, open_station
from procedures.live.survey import survey, wants_survey
from procedures.live.sweep import run_sweep

_LONGEST_JOG_MM = 1000


def guide(bench: Bench, answers: Answers, operator: Operator) -> Calibration | None:
    """Guide an operator through a calibration. None if they chose not to sweep."""
    if answers.save:
        check_writable(answers.save, overwrite=False)
    if answers.out:
        new_folder(str(answers.out))
    operator.step("Connect and check. Nothing moves yet; Ctrl-C stops everything at any time.")
    raise_if_failed(checks := check_settings(bench, answers.out or Path()), "The bench file needs a change.")
    flags = {
        "rail": {"home": False} if answers.home is False else {},
        "sweep": given(centre_mm=answers.centre_mm),
    }
    with open_station(bench.changed(flags), ask=operator.read_line) as station:
        device_checks, plan = check_devices(station)
        operator.show_checks(checks + device_checks)
        # An echo that is missing can wait, as the target is placed next.
        raise_if_failed(
            [one for one in device_checks if one.blames_device or not plan], "The bench is not ready."
        )
        operator.step("Position the rail")
        if not (plan := plan and _clear_to_move(station, plan, operator, answers.home)):
            return None
        centre_m = _jog(station, plan, operator, may_ask=answers.centre_mm is None)
        operator.step("Place the target, or point the radar at the scene")
        operator.watch(lambda: _look(station))
        if wants_survey(station.bench):
            operator.show_checks([survey(station, station.guard.plan or plan)])
        operator.step("Choose a method")
        choices: dict[str, dict[str, Any]] = {
            "rail": {"home": station.bench.rail.home},
            "sweep": {"centre_mm": centre_m * 1e3},
            "calibration": choose_method(bench, operator, answers),
        }
        choices["sweep"]["stops"] = choose_stops(station.bench.changed(choices), operator, answers.stops)
        station.bench = station.bench.changed(choices)
        operator.step("Sweep")
        unused = next(name for number in count(1) if is_unused(Path(name := f"run{number}")))
        folder = operator.ask("Folder for the recording?", unused, new_folder, answers.out)
        if not (plan := _ready(station, centre_m, folder, operator)):
            return None
        operator.say(f"If it is interrupted: labcal sweep BENCH --out {folder} --resume")
        with open_run(folder, bench, choices, resume=False) as store, operator.progress() as progress:
            calibration = run_sweep(station, store, plan, progress)
    if calibration:
        operator.step("Result")
        operator.show_calibration(calibration)
        offer_copy(calibration, folder, operator, answers.save)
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
    station.guard.announce(plan, operator.say)
    while operator.allows("Step out of the scene. Start?"):
        checks = check_radar(station, plan)
        if operator.take_defaults:
            raise_if_failed(checks, "The pre-flight check failed.")
        operator.show_checks(failures(checks) or checks[-1:])
        if not failures(checks):
            return plan
    return None


def _look(station: Station) -> tuple[RangeProfile | None, list[Check]]:
    _, checks, average = station.look(attempts=1)
    return range_profile(average.samples, station.waveform.chirp) if average else None, failures(checks)
