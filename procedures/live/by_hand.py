"""Single actions at the bench: one capture, homing, one move."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

from drivers import Radar, Rail
from drivers.formats.runs.identity import parse_identity, write_capture_record
from drivers.rail.external import NOT_DRIVEN
from drivers.rail.table import rail_driver
from labcal import Calibration, InputError
from labcal.files import move_recording
from labcal.results.identity import mismatch
from procedures.bench.derived_settings import describe_captures, open_recorded
from procedures.bench.file import Bench, external_of, is_bench_file, load_bench
from procedures.bench.simulation import after_restart
from procedures.live.checks import Check, raise_if_failed
from procedures.live.last_place import last_place_m
from procedures.live.plan import Plan, Reach, reach_of
from procedures.live.run_store import is_unused
from procedures.live.station import Station, open_station
from procedures.live.streaming import suited_to
from procedures.live.sweep import CALIBRATION_FILE
from procedures.offline.correction import CalibrationSource, warn_of_other_unit
from procedures.offline.upkeep import kept_up_for_capture
from procedures.progress import log

_LONGEST_RAIL_M = 10.0
_HOMING = "The carriage will home, which may cross the whole rail."


def capture(
    bench: Bench,
    out: str | PathLike[str],
    *,
    calibration: CalibrationSource | None = None,
    radar: Radar | None = None,
    rail: Rail | None = None,
) -> list[Check]:
    """Record one capture into a new folder, with the rail still. Returns what its checks found.

    A `calibration` is refreshed for this capture, and left in the folder as `calibration.json`.
    """
    if not is_unused(Path(out)):
        raise InputError(f"{out} is in use. Give a new or empty folder.")
    old = suited_to(bench, calibration) if calibration else None
    # No method is in view here, so a missing echo is only remarked on.
    looking = after_restart(bench).changed({"calibration": {"method": "none"}})
    with open_station(looking, radar, rail) as station:
        station.bring_up()
        checks = capture_here(station, Path(out))
    return [*checks, _leave_calibration(old, Path(out), station)] if old else checks


def _leave_calibration(old: Calibration, folder: Path, station: Station) -> Check:
    identity = parse_identity(station.identity())
    warn_of_other_unit(old, identity)
    upkeep = kept_up_for_capture(
        old, open_recorded(folder, station.waveform, station.bench), None, True, identity
    )
    if upkeep.is_in_doubt or mismatch(old.radar, identity):
        return Check("calibration", "fail", "none is known to hold for this capture", "See the warning.")
    upkeep.calibration.save(folder / CALIBRATION_FILE)
    return Check("calibration", "pass", f"{folder / CALIBRATION_FILE} holds for this capture")


def capture_here(station: Station, out: Path) -> list[Check]:
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out, prefix=".labcal-", ignore_cleanup_errors=True) as scratch:
        shot, checks, _ = station.look(keep_in=Path(scratch))
        raise_if_failed([one for one in checks if one.blames_device], "No good capture could be taken.")
        describe_captures(taken := Path(scratch) / shot.name, "capture", station.waveform, station.bench)
        write_capture_record(taken, station.identity())
        for file in sorted(taken.iterdir()):
            move_recording(file, out / file.name)
    return checks


def home(bench: Bench, *, rail: Rail | None = None) -> float:
    """Send the carriage to its switch. Returns the position there, in metres."""
    with open_station(bench.changed({"rail": {"home": True}}), rail=rail) as station:
        info, reach = station.connect_rail(), station.reach()
        if not (info.needs_homing or (info.travel_m and rail_driver(bench.rail).is_wired)):
            raise InputError(
                "This rail has no switch to home to. Stand the carriage where you want it by hand."
            )
        plan = Plan((reach.here_m,), 0.0, replace(reach, homes=True))
        station.guard.announce(plan, lambda _: log.warning(_HOMING))
        station.home()
        return station.guard.confirm_origin()


def move(
    bench: Bench,
    *,
    to_m: float | None = None,
    by_m: float | None = None,
    rail: Rail | None = None,
    ask: Callable[[str], str] | None = None,
) -> float:
    """Move to a position, or by a distance, homing first if the rail needs it.

    A controller that has lost count moves by the distance from where labcal last left the carriage.
    Returns the position reached.
    """
    if (to_m is None) == (by_m is None) or not abs(to_m or by_m or 0) <= _LONGEST_RAIL_M:
        raise InputError(f"Give either where to move to or how far to move by, within {_LONGEST_RAIL_M:g} m.")
    if external_of(bench):
        raise InputError(NOT_DRIVEN)
    with open_station(bench.changed({"sweep": {"backlash_mm": 0}}), rail=rail, ask=ask) as station:
        if to_m is None:
            reach, from_m = _start_of_step(station)
            target_m = from_m + (by_m or 0)
        else:
            reach, target_m = station.reach(), to_m
            if not reach.has_origin:
                raise InputError("This rail is not homed, so a position means nothing on it. Use --by.")
        if reach.travel_m and not reach.travel_m[0] < target_m < reach.travel_m[1]:
            low_mm, high_mm = (end_m * 1e3 for end_m in reach.travel_m)
            raise InputError(
                f"{target_m * 1e3:g} mm is not inside the rail's travel, {low_mm:g} to {high_mm:g} mm."
            )
        station.guard.announce(Plan((target_m,), 0.0, reach), log.info)
        if reach.homes:
            station.home()
        return station.guard.move_to(target_m)


def _start_of_step(station: Station) -> tuple[Reach, float]:
    """What is known of the rail for a move by a distance, and where that distance is counted from."""
    bench, info = station.bench, station.connect_rail()
    if not info.is_locked:
        # It moves without homing, so its own count is all there is to hold against the travel.
        has_origin = info.has_origin or (info.needs_homing and bool(bench.rail.travel_m or info.travel_m))
        counting = replace(info, needs_homing=False, has_origin=has_origin)
        reach = reach_of(bench, counting, station.guard.confirm_origin())
        return reach, reach.here_m
    reach = station.reach()
    if (left_m := last_place_m(bench)) is not None:
        log.info("The controller has lost count. The carriage was last left at %.1f mm.", left_m * 1e3)
        return reach, left_m
    log.warning("The controller has lost count, so the distance is counted from its home switch.")
    station.guard.announce(Plan((reach.here_m,), 0.0, reach), lambda _: log.warning(_HOMING))
    station.home()
    return station.reach(), station.guard.confirm_origin()


@contextmanager
def capture_from(source: Path) -> Iterator[Path]:
    """A recorded capture as it is; or, for a bench file, a fresh one that lasts as long as the block."""
    if not is_bench_file(source):
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="labcal-", ignore_cleanup_errors=True) as scratch:
        raise_if_failed(capture(load_bench(source), Path(scratch) / "capture"), "The capture is spoiled.")
        yield Path(scratch) / "capture"
