"""The run folder: which captures it holds, where each was taken, and with what configuration."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.formats.captures import captures_in
from drivers.formats.config import RadarConfig
from drivers.formats.config_files import config_near, find_config
from drivers.formats.positions import PositionRow, read_positions
from labcal import InputError
from labcal.files import read_json
from labcal.sweep import MAX_STOPS

POSITIONS_FILE, RUN_FILE = "positions.csv", "run.json"
RUN_FORMAT: dict[str, Any] = {"format": "labcal-run", "version": 1}
_RUN_KEYS = {
    "status": str,
    "bench": dict,
    "choices": dict,
    "plan_mm": list,
    "bring_ups": list,
    "events": list,
}


@dataclass(frozen=True, slots=True)
class Stop:
    name: str
    path: Path
    position_m: float
    time_s: float | None = None


def list_stops(run: Path, step_m: float | None = None) -> list[Stop]:
    """The captures in time order. A single capture, folder or file, is a run of one stop.

    With no positions file, `step_m` spaces the captures evenly in the order of their names.
    """
    if not run.exists():
        raise InputError(f"{run} does not exist. Check the path.")
    table = _find_entry(run, POSITIONS_FILE) if run.is_dir() else None
    if table and step_m is not None:
        raise InputError(f"{run} has a {POSITIONS_FILE}, so --step-mm is not needed. Leave one of them out.")
    if table:
        return [
            Stop(row.capture, _locate(table, row), row.position_m, _time_s(row))
            for row in read_positions(table)
        ]
    captures = captures_in(run) if run.is_dir() else [run]
    if len(captures) < 2:
        return [Stop(run.name, next(iter(captures), run), 0.0)]
    if step_m is None or not 0 < abs(step_m) < 1 or len(captures) > MAX_STOPS:
        raise InputError(
            f"{run} holds {len(captures)} captures and no {POSITIONS_FILE}. Add one (capture,position_mm), "
            f"give their spacing with --step-mm, or name one capture. A run has at most {MAX_STOPS}."
        )
    return [Stop(capture.name, capture, number * step_m) for number, capture in enumerate(captures)]


def read_run_record(run: Path) -> dict[str, Any]:
    """The `run.json` of a run that labcal made; empty for any other recording."""
    path = run / RUN_FILE
    if not path.is_file():
        return {}
    record = read_json(path)
    if not isinstance(record, dict) or record.get("format") != RUN_FORMAT["format"]:
        return {}
    if record.get("version") != RUN_FORMAT["version"]:
        raise InputError(f"{path} has format version {record.get('version')!r}. Upgrade labcal to read it.")
    is_whole = all(isinstance(record.get(key), kind) for key, kind in _RUN_KEYS.items())
    sections = [*record["bench"].values(), *record["choices"].values()] if is_whole else [None]
    if not all(isinstance(section, dict) for section in sections) or not all(
        type(position_mm) in (int, float) for position_mm in record["plan_mm"]
    ):
        raise InputError(f"{path} is damaged. Move it away to replay the run as a plain recording.")
    return record


def config_of(stop: Stop, run: Path) -> RadarConfig | None:
    """The configuration in or beside a capture, or else the one at the top of its run."""
    return config_near(stop.path) or (find_config(run) if run.is_dir() else None)


def _find_entry(folder: Path, name: str) -> Path | None:
    """Windows ignores letter case and macOS recomposes accents, so a name typed there may differ."""

    def fold(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    if (folder / name).exists():
        return folder / name
    alike = [entry for entry in folder.iterdir() if fold(entry.name) == fold(name)] if folder.is_dir() else []
    return alike[0] if len(alike) == 1 else None


def _locate(table: Path, row: PositionRow) -> Path:
    path = table.parent
    for part in row.capture.split("/"):
        if (entry := _find_entry(path, part)) is None:
            raise InputError(
                f"{table}, line {row.line}: there is no {row.capture} in the run. Correct the name, "
                "or remove the row. If the name has accents, save the file as UTF-8."
            )
        path = entry
    return path


def _time_s(row: PositionRow) -> float | None:
    try:
        return float(row.columns["time_s"].replace(",", "."))
    except (KeyError, ValueError):
        return None
