"""The run folder while it is being written. A stop counts once its row is in `positions.csv`."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from drivers.formats.runs.folder import NEWER_POSITIONS_FILE, POSITIONS_FILE, positions_table
from drivers.formats.runs.positions import read_positions
from drivers.formats.runs.record import RUN_FILE, RUN_FORMAT, read_run_record
from labcal import InputError, __version__
from labcal.files import discard, flush_to_disk, move_recording, when_free, write_csv, write_text
from procedures.bench.file import Bench, Choices
from procedures.bench.sections import ChirpSection
from procedures.live.station import Shot
from procedures.progress import log

_LOCK_FILE = ".lock"
# A run folder may come from anyone, so it must not be able to name an address, a path or a class.
_OPERATORS_CHOICES = {"rail.home", "sweep.centre_mm", "sweep.stops"}
_OPERATORS_CHOICES |= {f"calibration.{key}" for key in ("method", "range_m", "height_m", "radius_m")}
# A run is resumed only with these as they were. Any other change is seen when stops are measured again.
_OF_THE_MEASUREMENT = {
    "radar": {"cfg"},
    "rail": {"axis", "device", "microstep_um", "home"},
    "chirp": set(ChirpSection.model_fields) - {"frames", "frame_period_ms"},
    "sweep": {"mode", "stops", "step_mm", "length_mm", "centre_mm", "radar_turned_deg"},
}
_COLUMNS = "capture", "position_mm", "planned_mm", "time_s", "time_utc", "bring_up", "temperatures_c"
_PASS_COLUMNS = "speed_mm_per_s", "first_frame", "last_frame"
PASS_NAME = "pass_000"


def stop_name(index: int) -> str:
    return f"stop_{index:03}"


class RunStore:
    """`rows` maps a stop's place in the plan to its row, in the order of recording."""

    def __init__(self, folder: Path, record: dict[str, Any]) -> None:
        self.folder, self.record = folder, record
        self.rows: dict[int, dict[str, str]] = {}

    @property
    def incoming(self) -> Path:
        return self.folder / "incoming"

    @property
    def plan_m(self) -> list[float]:
        return [position_mm / 1e3 for position_mm in self.record["plan_mm"]]

    @property
    def parked_m(self) -> float | None:
        """What the controller read when an interrupted sweep left the carriage at rest."""
        return None if self.record.get("parked_mm") is None else self.record["parked_mm"] / 1e3

    def save(self, **changes: Any) -> None:
        self.record |= changes
        write_text(self.folder / RUN_FILE, json.dumps(self.record, indent=1) + "\n", overwrite=True)

    def note(self, event: str) -> None:
        self._append("events", {"time_utc": _utc(None), "event": event})

    def add_bring_up(self, identity: dict[str, str]) -> None:
        self._append("bring_ups", identity)

    def _append(self, key: str, entry: dict[str, str]) -> None:
        """A record that is held open must not cost a recording. The next save makes up for it."""
        with suppress(PermissionError):
            self.save(**{key: [*self.record[key], entry]})

    def add(self, index: int, capture: Path, position_m: float, shot: Shot, bring_up: int) -> None:
        planned = {"planned_mm": f"{self.record['plan_mm'][index]:.4f}", "bring_up": str(bring_up)}
        self._keep(index, capture, {"capture": stop_name(index), **planned, **_cells(position_m, shot)})

    def add_pass(
        self, capture: Path, position_m: float, shot: Shot, speed_m_per_s: float, frames: range
    ) -> None:
        """`position_m` is where frame 0 would have been at that speed."""
        motion = dict(
            zip(_PASS_COLUMNS, (f"{speed_m_per_s * 1e3:g}", str(frames[0]), str(frames[-1])), strict=True)
        )
        self._keep(
            0,
            capture,
            {
                "capture": PASS_NAME,
                "bring_up": str(len(self.record["bring_ups"])),
                **motion,
                **_cells(position_m, shot),
            },
        )

    def add_unplaced_pass(self, capture: Path, shot: Shot) -> None:
        """Its positions are found from its data, each time that it is read."""
        bring_up = str(len(self.record["bring_ups"]))
        self._keep(0, capture, {"capture": PASS_NAME, "bring_up": bring_up, **_cells(0.0, shot)})

    def _keep(self, index: int, capture: Path, row: dict[str, str]) -> None:
        for path in (*capture.iterdir(), capture):
            flush_to_disk(path)
        move_recording(capture, self.folder / row["capture"])
        self._replace_rows(self.rows | {index: row})

    def _replace_rows(self, rows: dict[int, dict[str, str]]) -> None:
        """Windows will not replace a file that Excel holds open, so the table then goes beside it."""
        table, stand_in = self.folder / POSITIONS_FILE, self.folder / NEWER_POSITIONS_FILE
        if stand_in.exists():  # It is the one that counts, until it is gone.
            _write_rows(stand_in, rows)
        try:
            _write_rows(table, rows) if rows else table.unlink(missing_ok=True)
        except PermissionError:
            if not stand_in.exists():
                log.warning("%s is held open, so the newer %s counts for now.", table, NEWER_POSITIONS_FILE)
                _write_rows(stand_in, rows)
        else:
            discard(stand_in)
        self.rows = rows

    def set_aside(self, path: Path, shelf: str = "rejected") -> None:
        """Raw files are never deleted: what does not count is moved out of the way."""
        destination = self.folder / shelf / path.name
        if destination.exists():
            destination = destination.with_name(f"{path.name}_{uuid.uuid4().hex[:6]}")
        destination.parent.mkdir(parents=True, exist_ok=True)
        when_free(path.rename, destination)

    def start_over(self) -> None:
        """The table goes first, so that a crash on the way leaves only folders that do not count."""
        shelf = f"superseded/{len(list(self.folder.glob('superseded/[0-9]*'))) + 1}"
        names = list(map(stop_name, self.rows))
        _write_rows(self.folder / shelf / POSITIONS_FILE, self.rows)
        self._replace_rows({})
        for name in names:
            self.set_aside(self.folder / name, shelf)

    def load_rows(self) -> None:
        table = positions_table(self.folder)
        indices = {stop_name(index): index for index in range(len(self.record["plan_mm"]))} | {PASS_NAME: 0}
        for row in read_positions(table) if table and table.stat().st_size else ():
            if row.capture not in indices or not (self.folder / row.capture).is_dir():
                raise InputError(
                    f"{table}, line {row.line}: {row.capture} is not a stop of this run. Remove the row."
                )
            self.rows[indices[row.capture]] = row.columns | {"position_mm": f"{row.position_m * 1e3:.4f}"}
        unlisted = [self.folder / name for name, index in indices.items() if index not in self.rows]
        for path in (*filter(Path.exists, unlisted), *self.incoming.glob("*")):
            self.set_aside(path)


def _cells(position_m: float, shot: Shot) -> dict[str, str]:
    return {
        "position_mm": f"{position_m * 1e3:.4f}",
        "time_s": f"{shot.time_s:.3f}",
        "time_utc": _utc(shot.time_s),
        "temperatures_c": " ".join(f"{temperature_c:.1f}" for temperature_c in shot.temperatures_c),
    }


def _write_rows(path: Path, rows: dict[int, dict[str, str]]) -> None:
    is_pass = any(_PASS_COLUMNS[0] in row for row in rows.values())
    columns = _COLUMNS + _PASS_COLUMNS if is_pass else _COLUMNS
    cells = [[row.get(key, "") for key in columns] for row in rows.values()]
    write_csv(path, [columns, *cells] if cells else [], overwrite=True)


def _utc(time_s: float | None) -> str:
    moment = datetime.fromtimestamp(time_s, UTC) if time_s else datetime.now(UTC)
    return moment.isoformat(timespec="seconds")


def is_unused(folder: Path) -> bool:
    return not folder.exists() or (
        folder.is_dir() and all(entry.name.startswith(".") for entry in folder.iterdir())
    )


@contextmanager
def open_run(folder: Path, bench: Bench, choices: Choices, resume: bool) -> Iterator[RunStore]:
    """Lock the folder, and start a run in it or take up the one that is there."""
    if not is_unused(folder) and not read_run_record(folder):
        raise InputError(f"{folder} already holds other things. Choose a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if links := [
        entry.name for entry in (*folder.iterdir(), *folder.glob("superseded/*")) if entry.is_symlink()
    ]:
        raise InputError(
            f"{folder / links[0]} is a link, through which labcal would write elsewhere. Remove it."
        )
    lock = FileLock(folder / _LOCK_FILE)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another labcal is sweeping into {folder}. Wait for it, or stop it first."
        ) from None
    try:
        yield (
            _take_up(folder, bench, resume)
            if (folder / RUN_FILE).exists()
            else _begin(folder, bench, choices)
        )
    finally:
        lock.release()


def _settings(bench: Bench) -> dict[str, Any]:
    return bench.model_dump(mode="json", exclude={"version"})


def _begin(folder: Path, bench: Bench, choices: Choices) -> RunStore:
    record = {"status": "running", "labcal_version": __version__, "started_utc": _utc(None)}
    settings = {"bench": _settings(bench), "choices": choices}
    return RunStore(folder, RUN_FORMAT | record | settings | {"plan_mm": [], "bring_ups": [], "events": []})


def _take_up(folder: Path, bench: Bench, resume: bool) -> RunStore:
    if not resume:
        raise InputError(f"{folder} already holds a run. Continue it with --resume, or choose a new folder.")
    store = RunStore(folder, read_run_record(folder))
    chosen = {f"{name}.{key}" for name, section in store.record["choices"].items() for key in section}
    if strange := chosen - _OPERATORS_CHOICES:
        raise InputError(
            f"{folder / RUN_FILE} tries to set {min(strange)}, which only a bench file may. Use a new folder."
        )
    before, now = bench.changed(store.record["bench"]).model_dump(), bench.model_dump()
    fixed = [(name, key) for name, keys in _OF_THE_MEASUREMENT.items() for key in sorted(keys)]
    changed = [f"{name}.{key}" for name, key in fixed if now[name][key] != before[name][key]]
    if now["board"] != before["board"]:
        changed.append("board")
    if changed:
        raise InputError(
            f"The bench file has changed since {folder} was begun ({', '.join(changed)}). "
            f"Restore it (the run's settings are in its {RUN_FILE}), or sweep into a new folder."
        )
    if store.record["status"] != "complete":
        store.record["bench"] = _settings(bench)
    store.load_rows()
    return store
