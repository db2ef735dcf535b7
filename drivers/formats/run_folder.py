"""The run folder: which captures it holds, where each was taken, and with what configuration."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

from drivers.formats.config import RadarConfig
from drivers.formats.config_files import find_config
from drivers.formats.positions import PositionRow, read_positions
from labcal import InputError

POSITIONS_FILE = "positions.csv"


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
