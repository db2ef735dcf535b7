"""Single actions at the bench: one capture, homing, one move."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from drivers import Radar, Rail
from labcal import InputError
from procedures.bench.file import Bench, is_bench_file, load_bench
from procedures.bench.meaning import describe_captures
from procedures.live.checks import Check, raise_if_failed
from procedures.live.run_store import is_unused
from procedures.live.station import open_station


def capture(
    bench: Bench, out: str | PathLike[str], *, radar: Radar | None = None, rail: Rail | None = None
) -> list[Check]:
    """Record one capture into a new folder, with the rail still. Returns what its checks found."""
    out = Path(out)
    if not is_unused(out):
        raise InputError(f"{out} is in use. Give a new or empty folder.")
    # No method is in view here, so a missing echo is only remarked on.
    with open_station(bench.changed({"calibration": {"method": "none"}}), radar, rail) as station:
        station.bring_up()
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".labcal-") as scratch:
            shot, checks, _ = station.look(keep_in=Path(scratch))
            raise_if_failed([one for one in checks if one.blames_device], "No good capture could be taken.")
            taken = Path(scratch) / shot.name
            describe_captures(taken, "capture", station.waveform, bench)
            out.mkdir(exist_ok=True)
            for file in sorted(taken.iterdir()):
                file.rename(out / file.name)
    return checks


@contextmanager
def capture_from(source: Path) -> Iterator[Path]:
    """A recorded capture as it is; or, for a bench file, a fresh one that lasts as long as the block."""
    if not is_bench_file(source):
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="labcal-") as scratch:
        raise_if_failed(capture(load_bench(source), Path(scratch) / "capture"), "The capture is spoiled.")
        yield Path(scratch) / "capture"
