"""The bench operator's script: a guided path from a cold bench to a saved calibration."""

import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from rich.live import Live

from labcal import Calibration, InputError
from labcal.files import check_writable
from labcal.spectrum import range_profile
from procedures.bench import Bench
from procedures.dialogue import Dialogue, number
from procedures.judge import failures
from procedures.plan import plan_positions_m, stops_needed
from procedures.preflight import check_devices, check_settings
from procedures.profile_view import draw_profile
from procedures.report import REPORT_FILE
from procedures.run_store import is_unused, open_run
from procedures.station import Station, open_station, raise_if_failed
from procedures.summary import print_calibration, print_checks
from procedures.sweep import CALIBRATION_FILE, run_sweep
from procedures.terminal import out, progress_bar

_ADVICE = {
    "auto": "labcal looks at the recording, and takes nf-joint or ff-joint.",
    "nf-joint": "The most accurate; all 192 channels. Stand one thin metal post about 1 m ahead, level with "
    "the antennas, with nothing else within 30 cm of that distance.",
    "ff-joint": "No target needed; TX1-3 stay uncalibrated. Face a still room or garden, 2 m away or more.",
    "nf": "The published method, 86 stops. Set up as for nf-joint.",
    "ff": "The published method, 86 stops. Face a still scene 5 m away or more.",
    "tc": "TI's way. Put a corner reflector exactly straight ahead, 5 m away or more, and measure its range.",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Answers:
    """Answers given beforehand. The operator is asked for the rest, unless `take_defaults` is set."""

    home: bool | None = None
    centre_mm: float | None = None
    method: str | None = None
    range_m: float | None = None
    height_m: float | None = None
    stops: int | None = None
    out: Path | None = None
    save: Path | None = None
    take_defaults: bool = False


def operate(bench: Bench, answers: Answers | None = None) -> Calibration | None:
    """Guide an operator through a calibration on the terminal. None if they chose not to sweep."""
    answers = answers or Answers()
    dialogue = Dialogue(answers.take_defaults)
    if answers.save:
        check_writable(answers.save, overwrite=False)
    if answers.out:
        _new_folder(str(answers.out))
    dialogue.step("Connect and check. Nothing moves yet; Ctrl-C stops everything at any time.")
    raise_if_failed(checks := check_settings(bench, answers.out or Path()), "The bench file needs a change.")
    with open_station(bench) as station:
        print_checks(checks := checks + check_devices(station))
        raise_if_failed([check for check in checks if check.blames_device], "The devices are not ready.")
        dialogue.step("Position the rail")
        if not dialogue.confirm("The carriage is about to move. Is its whole path clear?"):
            return None
        declines_homing = station.homes and not dialogue.confirm("Home the rail first?", answers.home)
        if declines_homing:
            station.bench, station.rail_info = station.bench.changed({"rail": {"home": False}}), None
            station.rail.close()
        elif station.homes:
            station.home()
        centre_mm = _jog(station, dialogue, answers.centre_mm)
        dialogue.step("Place the target, or point the radar at the scene")
        _watch_profile(station, dialogue)
        dialogue.step("Choose a method")
        choices: dict[str, dict[str, Any]] = {
            "rail": {"home": station.bench.rail.home},
            "sweep": {"centre_mm": centre_mm},
        }
        choices["calibration"] = _choose_method(bench, dialogue, answers)
        choices["sweep"]["stops"] = _choose_stops(bench.changed(choices), dialogue, answers.stops)
        station.bench = station.bench.changed(choices)
        dialogue.step("Sweep")
        unused = next(name for number in count(1) if is_unused(Path(name := f"run{number}")))
        folder = dialogue.ask("Folder for the recording?", unused, _new_folder, answers.out)
        if not _ready(station, folder, dialogue):
            return None
        out.print(f"If it is interrupted: labcal sweep BENCH --out {folder} --resume")
        with open_run(folder, bench, choices, resume=False) as store, progress_bar() as progress:
            calibration = run_sweep(station, store, progress)
    if calibration:
        dialogue.step("Result")
        print_calibration(calibration)
        _save(calibration, folder, dialogue, answers.save)
    return calibration


def _jog(station: Station, dialogue: Dialogue, given_mm: float | None) -> float:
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
        centre_mm = dialogue.ask("Middle of the sweep?", "", lambda text: within_reach(float(text)), given_mm)
    while True:
        out.print(f"The middle of the sweep is at {station.go_to(centre_mm / 1e3) * 1e3:.1f} mm.")
        moved_mm = (
            None if given_mm is not None else dialogue.ask("Jog by how many mm (Enter to stay)?", "", jog)
        )
        if moved_mm is None:
            return centre_mm
        centre_mm = moved_mm


def _watch_profile(station: Station, dialogue: Dialogue) -> None:
    def picture() -> str:
        _, checks, average = station.look(attempts=1)
        lines = [draw_profile(range_profile(average.samples, station.waveform.chirp))] if average else []
        return "\n".join([*lines, *map(str, failures(checks))])

    if dialogue.take_defaults or not out.is_terminal:
        out.print(picture())
        return
    done, footer = (
        threading.Event(),
        "\nThis picture is live. Press Enter when the echo is where you want it.",
    )
    with Live(picture() + footer, console=out, auto_refresh=False, redirect_stdout=False) as live:

        def refresh() -> None:
            while not done.wait(0.5):
                live.update(picture() + footer, refresh=True)

        live.refresh()
        with ThreadPoolExecutor(1) as worker:
            watching = worker.submit(refresh)
            try:
                dialogue.ask("", "", str)
            finally:
                done.set()
        watching.result()


def _choose_method(bench: Bench, dialogue: Dialogue, answers: Answers) -> dict[str, Any]:
    def method_named(text: str) -> str:
        by_number = {str(place): name for place, name in enumerate(_ADVICE, 1)}
        if (name := by_number.get(text, text.lower())) not in _ADVICE:
            raise ValueError(f"Please give a number from 1 to {len(_ADVICE)}, or a method's name.")
        return name

    def metres_or_unknown(text: str) -> float | None:
        return None if text == "unknown" else number(text, 0.3, 100, "m")

    for place, (name, advice) in enumerate(_ADVICE.items(), 1):
        out.print(
            textwrap.fill(f"  {place}  {name:<9} {advice}", min(out.width, 100), subsequent_indent=" " * 15)
        )
    settings = bench.calibration
    method = dialogue.ask("Method?", settings.method.replace("none", "auto"), method_named, answers.method)
    if method.startswith("ff"):
        return {"method": method}
    range_m = dialogue.ask(
        "Range of the target in m?", str(settings.range_m or "unknown"), metres_or_unknown, answers.range_m
    )
    limit_m = (range_m or 1) / 2
    question = "Its height above the middle of the antennas, in m?"
    height_m = dialogue.ask(
        question,
        f"{settings.height_m:g}",
        lambda text: number(text, -limit_m, limit_m, "m"),
        answers.height_m,
    )
    return {"method": method, "range_m": range_m, "height_m": height_m}


def _choose_stops(bench: Bench, dialogue: Dialogue, given: int | None) -> int:
    if given is None and (n_needed := stops_needed(bench)):
        return n_needed
    default = str(len(plan_positions_m(bench, 0)) - 1)
    question = "How many stops? Four times as many halve the error."
    return dialogue.ask(question, default, lambda text: round(number(text, 4, 86, "stops")), given)


def _new_folder(text: str) -> Path:
    if not is_unused(folder := Path(text.strip("\"'")).expanduser()):
        raise InputError(f"{folder} is in use. Give a new or empty folder.")
    return folder


def _ready(station: Station, folder: Path, dialogue: Dialogue) -> bool:
    """Check the set-up for the chosen method, for as long as the operator wants to mend it."""
    while dialogue.confirm("Step out of the scene. Start?"):
        checks = check_settings(station.bench, folder) + check_devices(station)
        if dialogue.take_defaults:
            raise_if_failed(checks, "The pre-flight check failed.")
        print_checks(failures(checks) or checks[-1:])
        if not failures(checks):
            return True
    return False


def _save(calibration: Calibration, folder: Path, dialogue: Dialogue, given: Path | None) -> None:
    def save_as(text: str) -> None:
        if text:
            try:
                calibration.save(Path(text.strip("\"'")).expanduser())
            except OSError as error:
                raise ValueError(f"Cannot write there: {error.strerror}.") from None
            out.print(f"Saved {text}")

    out.print(f"The recording, {CALIBRATION_FILE} and {REPORT_FILE} are in {folder}")
    if calibration.quality.verdict != "fail":
        dialogue.ask("Save a copy as (Enter for none)?", "", save_as, given)
