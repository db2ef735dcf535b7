"""The run folder: which captures it holds, where each was taken, and with what configuration."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.formats.config import RadarConfig
from drivers.formats.config_files import find_config
from drivers.formats.positions import PositionRow, read_positions
from labcal import InputError
from labcal.files import read_json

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


def list_stops(run: Path) -> list[Stop]:
    """The captures in time order. A single capture, folder or file, is a run of one stop."""
    if not run.exists():
        raise InputError(f"{run} does not exist. Check the path.")
    table = _find_entry(run, POSITIONS_FILE) if run.is_dir() else None
    if table is None:
        return [Stop(run.name, run, 0.0)]
    return [
        Stop(row.capture, _locate(table, row), row.position_m, _time_s(row)) for row in read_positions(table)
    ]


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
    """The configuration nearest to a capture: inside it, else beside it, else at the top of the run."""
    inside = [stop.path] if stop.path.is_dir() else []
    for folder in (*inside, stop.path.absolute().parent, *([run] if run.is_dir() else [])):
        if config := find_config(folder):
            return config
    return None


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
