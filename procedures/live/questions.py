"""What the operator is asked about the method, the stops and the files."""

from pathlib import Path
from typing import Any

from labcal import Calibration, InputError
from labcal.methods.table import AUTO, TABLE
from labcal.model.moves import MIN_STOPS
from labcal.model.sweep import MAX_STOPS
from procedures.bench.derived_settings import is_moving, told_of_target
from procedures.bench.file import Bench
from procedures.live.answers import Answers, Operator, number
from procedures.live.plan import plan_offsets_m, stops_needed
from procedures.live.run_store import is_unused
from procedures.live.sweep import CALIBRATION_FILE
from procedures.report import REPORT_FILE

_ADVICE = {"auto": AUTO.advice} | {name: method.advice for name, method in TABLE.items()}


def choose_method(bench: Bench, operator: Operator, answers: Answers) -> dict[str, Any]:
    def method_named(text: str) -> str:
        by_number = {str(place): name for place, name in enumerate(_ADVICE, 1)}
        if (name := by_number.get(text, text.lower())) not in _ADVICE:
            raise ValueError(f"Please give a number from 1 to {len(_ADVICE)}, or a method's name.")
        return name

    def metres_or_unknown(text: str) -> float | None:
        return None if text == "unknown" else number(text, 0.3, 100, "m")

    operator.show_menu(_ADVICE)
    settings = bench.calibration
    method = operator.ask("Method?", settings.method.replace("none", "auto"), method_named, answers.method)
    told = told_of_target(method, answers.range_m, answers.height_m, answers.radius_m)
    if not TABLE.get(method, AUTO).has_target:
        return {"method": method} | told
    range_m = operator.ask(
        "Range of the target in m?", str(settings.range_m or "unknown"), metres_or_unknown, answers.range_m
    )
    limit_m = (range_m or 1) / 2
    question = "Its height above the middle of the antennas, in m?"
    height_m = operator.ask(
        question,
        "unknown" if settings.height_m is None else f"{settings.height_m:g}",
        lambda text: None if text == "unknown" else number(text, -limit_m, limit_m, "m"),
        answers.height_m,
    )
    return told | {"method": method, "range_m": range_m, "height_m": height_m}


def choose_stops(bench: Bench, operator: Operator, asked: int | None) -> int | None:
    if asked is None and is_moving(bench):
        return None
    if asked is None and (n_needed := stops_needed(bench)):
        return n_needed
    default = str(len(plan_offsets_m(bench)) - 1)
    question = "How many stops? More take longer, and give a smaller error."
    return operator.ask(
        question, default, lambda text: round(number(text, MIN_STOPS, MAX_STOPS - 1, "stops")), asked
    )


def new_folder(text: str) -> Path:
    if not is_unused(folder := Path(text.strip("\"'")).expanduser()):
        raise InputError(f"{folder} is in use. Give a new or empty folder.")
    return folder


def new_file(path: Path) -> Path:
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name.")
    return path


def offer_copy(calibration: Calibration, folder: Path, operator: Operator, named: Path | None) -> None:
    def save_as(text: str) -> None:
        if text:
            try:
                calibration.save(new_file(Path(text.strip("\"'")).expanduser()))
            except OSError as error:
                raise ValueError(f"Cannot write there: {error.strerror}.") from None
            operator.say(f"Saved {text}")

    operator.say(f"The recording, {CALIBRATION_FILE} and {REPORT_FILE} are in {folder}")
    if calibration.quality.verdict != "fail":
        operator.ask("Save a copy as (Enter for none)?", "", save_as, named)
