"""The run folder: which captures it holds, where each was taken, and with what configuration."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from drivers.formats.captures.table import captures_in
from drivers.formats.configs.radar_config import RadarConfig
from drivers.formats.configs.table import config_near, find_config
from drivers.formats.runs.positions import PositionRow, read_positions
from labcal import InputError
from labcal.model.sweep import MAX_STOPS

POSITIONS_FILE, NEWER_POSITIONS_FILE = "positions.csv", "positions.newer.csv"


@dataclass(frozen=True, slots=True)
class Stop:
    """A capture. A scan has a speed or a step, and `position_m` is then that of its `placed_frame`."""

    name: str
    path: Path
    position_m: float
    time_s: float | None = None
    speed_m_per_s: float | None = None
    step_m: float | None = None
    frames: range | None = None
    height_m: float | None = None
    placed_frame: int = 0
    angles_deg: tuple[float, float] | None = None

    @property
    def is_scan(self) -> bool:
        return bool(self.speed_m_per_s or self.step_m)


def list_stops(run: Path, step_m: float | None = None) -> list[Stop]:
    """The captures in time order. A single capture, folder or file, is a run of one stop.

    With no positions file, `step_m` spaces the captures evenly in the order of their names; or, if there
    is only one, its frames.
    """
    if not run.exists():
        raise InputError(f"{run} does not exist. Check the path.")
    table = positions_table(run) if run.is_dir() else None
    if table and step_m is not None:
        raise InputError(
            f"{run} has a {POSITIONS_FILE}, so --step-mm is not needed. Leave it out. If each frame is at "
            " a position of its own, add the column frame_step_mm."
        )
    if table:
        rows = read_positions(table)
        n_parts = Counter(row.capture.casefold() for row in rows)
        return [
            Stop(
                row.capture,
                _locate(table, row),
                row.position_m,
                _time_s(row),
                row.speed_m_per_s,
                row.frame_step_m,
                row.frames,
                row.height_m,
                placed_frame=row.frames.start if row.frames and n_parts[row.capture.casefold()] > 1 else 0,
                angles_deg=row.angles_deg,
            )
            for row in rows
        ]
    captures = captures_in(run) if run.is_dir() else [run]
    if step_m is not None and not 0 < abs(step_m) < 1:
        raise InputError(
            f"--step-mm is {step_m * 1e3:g}. Give the distance from one position to the next, in mm."
        )
    if len(captures) < 2:
        return [Stop(run.name, next(iter(captures), run), 0.0, step_m=step_m)]
    if step_m is None or len(captures) > MAX_STOPS:
        raise InputError(
            f"{run} holds {len(captures)} captures and no {POSITIONS_FILE}. Add one (capture,position_mm), "
            f"give their spacing with --step-mm, or name one capture. A run has at most {MAX_STOPS}."
        )
    return [Stop(capture.name, capture, number * step_m) for number, capture in enumerate(captures)]


def positions_table(run: Path) -> Path | None:
    """A sweep writes the newer one while another program holds the usual one open."""
    return _find_entry(run, NEWER_POSITIONS_FILE) or _find_entry(run, POSITIONS_FILE)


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
