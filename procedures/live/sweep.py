"""The automated sweep: check, home, record every stop, calibrate."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from drivers import Radar, Rail
from drivers.formats.configs.mmwave_json import format_mmwave_json
from drivers.formats.runs.folder import list_stops
from labcal import Calibration, DeviceError, InputError, LabcalError
from labcal.files import write_text
from procedures.bench.file import Bench
from procedures.bench.meaning import array_of, options_of
from procedures.live.acquisition import Acquisition
from procedures.live.checks import raise_if_failed
from procedures.live.plan import plan_positions_m
from procedures.live.preflight import check_devices, check_settings
from procedures.live.run_store import RunStore, open_run
from procedures.live.station import Station, open_station
from procedures.offline.recording import Recording, assemble, load_recording
from procedures.offline.replay import calibrate_recordings
from procedures.progress import Progress, log, silent
from procedures.report import REPORT_FILE, write_report

CALIBRATION_FILE = "calibration.json"
_RESUME = "The rail and radar are stopped, and the finished stops are kept: continue with --resume."


def sweep(
    bench: Bench,
    out: str | PathLike[str],
    *,
    resume: bool = False,
    report: bool = True,
    progress: Progress = silent,
    radar: Radar | None = None,
    rail: Rail | None = None,
    ask: Callable[[str], str] | None = None,
) -> Calibration | None:
    """Sweep into `out`, and leave `calibration.json` and `report.html` there. None for the method `none`.

    `radar` and `rail` replace the bench file's devices. However the sweep ends, both are
    stopped and closed. Retries and restarts are logged as warnings on the logger "labcal".
    `ask` puts a manual stage's questions, in place of `input`.
    """
    with open_run(Path(out), bench, {}, resume) as store:
        bench, result = bench.changed(store.record["choices"]), store.folder / CALIBRATION_FILE
        if store.record["status"] == "complete":  # Resuming a finished run needs no device.
            if result.exists() or bench.calibration.method == "none":
                return Calibration.load(result) if result.exists() else None
            return _conclude(load_recording(store.folder, progress=progress), bench, store, report)
        raise_if_failed(check_settings(bench, store.folder, len(store.rows)), "The pre-flight check failed.")
        with open_station(bench, radar, rail, with_faults=not resume, ask=ask) as station:
            return run_sweep(station, store, progress, report)


def run_sweep(
    station: Station, store: RunStore, progress: Progress, report: bool = True
) -> Calibration | None:
    bench = station.bench
    progress("Pre-flight", 0, 1)
    checks = check_devices(station, [position_mm / 1e3 for position_mm in store.record["plan_mm"]])
    raise_if_failed(checks, "The pre-flight check failed.")
    for check in checks:
        if check.verdict == "warn":
            log.warning(str(check))
    log.info("Pre-flight passed. The sweep takes %s.", checks[-1].finding)
    progress("Pre-flight", 1, 1)
    with _resumable(store):
        if station.homes and not station.is_homed:
            station.home()
        plan_mm = store.record["plan_mm"] or [
            round(m * 1e3, 6) for m in plan_positions_m(bench, station.centre_m())
        ]
        store.save(status="running", plan_mm=plan_mm, rail=station.connect_rail().identity)
        write_text(store.folder / "sweep.mmwave.json", format_mmwave_json(station.waveform), overwrite=True)
        acquisition = Acquisition(station, store, progress)
        acquisition.run()
        with suppress(OSError):
            store.incoming.rmdir()
        for early in filter(Path.exists, (store.folder / CALIBRATION_FILE, store.folder / REPORT_FILE)):
            store.set_aside(early, "superseded/results")  # Someone made it from the unfinished run.
        store.save(status="complete")
        if bench.calibration.method == "none":
            return None
        # From here on it is a replay of the folder, with the frames already in memory.
        averages = [acquisition.averages[index] for index in store.rows]
        recording = assemble(
            store.folder, list_stops(store.folder), averages, station.waveform.chirp, array_of(bench)
        )
        return _conclude(recording, bench, store, report)


def _conclude(recording: Recording, bench: Bench, store: RunStore, report: bool) -> Calibration:
    calibration = calibrate_recordings([recording], bench.calibration.method, options_of(bench))
    calibration.save(store.folder / CALIBRATION_FILE)
    if report and not (store.folder / REPORT_FILE).exists():
        write_report({calibration.method: calibration}, store.folder / REPORT_FILE, recording=recording)
    return calibration


@contextmanager
def _resumable(store: RunStore) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if store.record["status"] != "complete":
            with suppress(OSError, LabcalError):
                store.save(status="stopped")
                store.note(str(error) or type(error).__name__)
        if isinstance(error, DeviceError):
            raise DeviceError(f"{error}\n{_RESUME}") from error
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, getattr(errno, "EDQUOT", None)):
            raise InputError(
                f"The disk that holds {store.folder} is full. Free some space.\n{_RESUME}"
            ) from error
        if isinstance(error, KeyboardInterrupt):
            log.warning("Interrupted. %s", _RESUME)
        raise
