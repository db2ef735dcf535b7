"""Replaying an archive of runs on all cores, with one table to show for it."""

import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from labcal import InputError, LabcalError, MethodOptions
from labcal.files import check_writable, write_csv
from procedures.offline.recording import ReadOptions
from procedures.offline.replay import replay
from procedures.progress import Progress, silent

SUMMARY_FILE = "summary.csv"
_FIGURES = "separable_residual_deg", "phase_sigma_deg", "drift_deg"
_COLUMNS = "run", "verdict", "method", "channels", *_FIGURES, "file", "reason"


def replay_each(
    runs: Sequence[str | PathLike[str]],
    out: str | PathLike[str],
    *,
    method: str | None = None,
    options: MethodOptions | None = None,
    reading: ReadOptions | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> list[dict[str, Any]]:
    """Write a calibration per run and `summary.csv` into `out`. An unreadable run's verdict is "error".

    It starts processes, so a script must call it under `if __name__ == "__main__":`.
    """
    if isinstance(runs, str | PathLike):
        raise InputError("replay_each takes a list of runs. For one, use replay.")
    paths, out, files = [Path(run) for run in runs], Path(out), list[Path]()
    for run in paths:
        stem = run.resolve().name if run.is_dir() else run.stem
        taken = {file.stem.casefold() for file in files}
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        files.append(out / f"{next(name for name in names if name.casefold() not in taken)}.json")
    for file in (*files, out / SUMMARY_FILE):
        check_writable(file, overwrite)
    pool = ProcessPoolExecutor(
        min(len(runs), os.cpu_count() or 1, 60) or 1, multiprocessing.get_context("spawn")
    )
    try:
        jobs = [
            pool.submit(_replay_one, *pair, method, options, reading)
            for pair in zip(paths, files, strict=True)
        ]
        for done, _ in enumerate(as_completed(jobs), 1):
            progress("Calibrating", done, len(jobs))
    finally:
        pool.shutdown(cancel_futures=True)
    rows = [
        {"run": str(run)} | (_error(job.exception()) or job.result())
        for run, job in zip(runs, jobs, strict=True)
    ]
    cells = ([_as_text(row.get(key, "")) for key in _COLUMNS] for row in rows)
    write_csv(out / SUMMARY_FILE, [_COLUMNS, *cells], overwrite)
    return rows


def _replay_one(
    run: Path, file: Path, method: str | None, options: MethodOptions | None, reading: ReadOptions | None
) -> dict[str, Any]:
    with threadpool_limits(1):  # The workers already fill the cores.
        calibration = replay(run, method=method, options=options, reading=reading)
    calibration.save(file, overwrite=True)
    quality = calibration.quality
    return {
        "verdict": quality.verdict,
        "method": calibration.method,
        "channels": int(calibration.channels.known.sum()),
        **{name: round(quality.figures[name], 3) for name in _FIGURES if name in quality.figures},
        "file": file.name,
        "reason": "" if quality.verdict == "pass" else quality.reasons[0],
    }


def _error(error: BaseException | None) -> dict[str, str] | None:
    reason = str(error) if isinstance(error, LabcalError) else repr(error)
    return {"verdict": "error", "reason": reason} if error else None


def _as_text(value: object) -> object:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
