"""The bench operator's script: a guided path from a cold bench to a saved calibration."""

from itertools import count
from pathlib import Path
from typing import Any

from labcal import Calibration
from labcal.dsp.spectrum import RangeProfile, range_profile
from labcal.files import check_writable
from procedures.bench.file import Bench
from procedures.live.answers import Answers, Operator, number
from procedures.live.checks import Check, failures, raise_if_failed
from procedures.live.plan import plan_positions_m
from procedures.live.preflight import check_devices, check_settings
from procedures.live.questions import choose_method, choose_stops, new_folder, offer_copy
from procedures.live.run_store import is_unused, open_run
from procedures.live.station import Station, open_station
from procedures.live.sweep import run_sweep


def guide(bench: Bench, answers: Answers, operator: Operator) -> Calibration | None:
    """Guide an operator through a calibration. None if they chose not to sweep."""
    if answers.save:
        check_writable(answers.save, overwrite=False)
    if answers.out:
        new_folder(str(answers.out))
    operator.step("Connect and check. Nothing moves yet; Ctrl-C stops everything at any time.")
    raise_if_failed(checks := check_settings(bench, answers.out or Path()), "The bench file needs a change.")
    with open_station(bench, ask=operator.read_line) as station:
        operator.show_checks(checks := checks + check_devices(station))
        raise_if_failed([check for check in checks if check.blames_device], "The devices are not ready.")
        operator.step("Position the rail")
        if not operator.confirm("The carriage is about to move. Is its whole path clear?"):
            return None
        declines_homing = station.homes and not operator.confirm("Home the rail first?", answers.home)
        if declines_homing:
            station.bench, station.rail_info = station.bench.changed({"rail": {"home": False}}), None
            station.rail.close()
        elif station.homes:
            station.home()
        centre_mm = _jog(station, operator, answers.centre_mm)
        operator.step("Place the target, or point the radar at the scene")
        operator.watch(lambda: _look(station))
        operator.step("Choose a method")
        choices: dict[str, dict[str, Any]] = {
            "rail": {"home": station.bench.rail.home},
            "sweep": {"centre_mm": centre_mm},
        }
        choices["calibration"] = choose_method(bench, operator, answers)
        choices["sweep"]["stops"] = choose_stops(bench.changed(choices), operator, answers.stops)
        station.bench = station.bench.changed(choices)
        operator.step("Sweep")
        unused = next(name for number in count(1) if is_unused(Path(name := f"run{number}")))
        folder = operator.ask("Folder for the recording?", unused, new_folder, answers.out)
        if not _ready(station, folder, operator):
            return None
        operator.say(f"If it is interrupted: labcal sweep BENCH --out {folder} --resume")
        with open_run(folder, bench, choices, resume=False) as store, operator.progress() as progress:
            calibration = run_sweep(station, store, progress)
    if calibration:
        operator.step("Result")
        operator.show_calibration(calibration)
        offer_copy(calibration, folder, operator, answers.save)
    return calibration


def _jog(station: Station, operator: Operator, given_mm: float | None) -> float:
    travel_m, centre_mm = station.connect_rail().travel_m, station.centre_m() * 1e3
    half_mm = station.bench.sweep.backlash_mm + max(plan_positions_m(station.bench, 0)) * 1e3
    low_mm, high_mm = (
        (travel_m[0] * 1e3 + half_mm + 1, travel_m[1] * 1e3 - half_mm) if travel_m else (-1e4, 1e4)
    )

    def within_reach(position_mm: float) -> float:
        if not low_mm <= position_mm <= high_mm:
            raise ValueError(f"The sweep fits only with its middle from {low_mm:.0f} to {high_mm:.0f} mm.")
        return position_mm

    def jog(text: str) -> float | None:
        return within_reach(centre_mm + number(text, -1000, 1000, "mm")) if text else None

    if given_mm is not None:
        centre_mm = operator.ask("Middle of the sweep?", "", lambda text: within_reach(float(text)), given_mm)
    while True:
        operator.say(f"The middle of the sweep is at {station.go_to(centre_mm / 1e3) * 1e3:.1f} mm.")
        moved_mm = (
            None if given_mm is not None else operator.ask("Jog by how many mm (Enter to stay)?", "", jog)
        )
        if moved_mm is None:
            return centre_mm
        centre_mm = moved_mm


def _ready(station: Station, folder: Path, operator: Operator) -> bool:
    """Check the set-up for the chosen method, for as long as the operator wants to mend it."""
    while operator.confirm("Step out of the scene. Start?"):
        checks = check_settings(station.bench, folder) + check_devices(station)
        if operator.take_defaults:
            raise_if_failed(checks, "The pre-flight check failed.")
        operator.show_checks(failures(checks) or checks[-1:])
        if not failures(checks):
            return True
    return False


def _look(station: Station) -> tuple[RangeProfile | None, list[Check]]:
    _, checks, average = station.look(attempts=1)
    return range_profile(average.samples, station.waveform.chirp) if average else None, failures(checks)
