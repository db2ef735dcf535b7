"""Offline replay: from recorded files to a calibration. A live sweep ends the same way."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import numpy as np

import labcal
from drivers import RadarConfig, open_capture, read_config
from drivers.formats.capture import Average
from drivers.formats.run_folder import Stop, config_of, list_stops, read_run_record
from drivers.formats.ti_calibration import read_ti_results, reflector_chirps
from labcal import AntennaArray, Calibration, InputError, MethodOptions, Sweep
from labcal.arrays import ComplexArray
from procedures.bench import Bench, array_of, bench_of_run, options_of
from procedures.progress import Progress, silent

CLIPPING_LIMIT = 1e-4


@dataclass(frozen=True, eq=False)
class Recording:
    """A sweep with its origin, and what reading it brought to light."""

    path: Path
    sweep: Sweep
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    bench: Bench | None = None


def load_recording(
    run: str | PathLike[str],
    *,
    config: str | PathLike[str] | None = None,
    board: AntennaArray | None = None,
    progress: Progress = silent,
) -> Recording:
    """Read a run folder, a single capture, or TI's `calibrateResults*.mat`."""
    run = Path(run)
    bench = bench_of_run(run)
    array = board or (array_of(bench) if bench else labcal.cascade())
    given = read_config(config) if config else None
    stops = list_stops(run)
    if run.suffix.lower() == ".mat":
        results = read_ti_results(run, given.waveform.chirp if given else None)
        samples = reflector_chirps(results, run)[None]
        sweep = Sweep(chirp=results.chirp, array=array, positions_m=np.zeros(1), samples=samples)
        return Recording(run, sweep, notes=results.assumptions)
    averages, configs = [], []
    for stop in stops:
        capture = open_capture(stop.path, given or config_of(stop, run))
        configs.append(capture.config)
        _require_usable(capture.config, configs[0], stop)
        averages.append(capture.average())
        progress("Reading captures", len(averages), len(stops))
    return assemble(run, stops, averages, configs[0].waveform.chirp, array)


def _require_usable(config: RadarConfig, first: RadarConfig, stop: Stop) -> None:
    if config.obstacles:
        raise InputError(
            f"{stop.path} cannot be calibrated: {'; '.join(config.obstacles)}. "
            "Record with one profile and one TX per chirp."
        )
    if config.waveform.chirp != first.waveform.chirp:
        raise InputError(
            f"{stop.path} was recorded with another chirp than the first stop. Remove it from the run."
        )


def assemble(
    run: Path, stops: Sequence[Stop], averages: Sequence[Average], chirp: labcal.Chirp, array: AntennaArray
) -> Recording:
    times_s = np.array([stop.time_s for stop in stops], float)
    sweep = Sweep(
        chirp=chirp,
        array=array,
        positions_m=np.array([stop.position_m for stop in stops]),
        samples=np.stack([average.samples for average in averages]),
        names=tuple(stop.name for stop in stops),
        times_s=times_s if np.isfinite(times_s).all() and np.all(np.diff(times_s) > 0) else None,
    )
    clipped = [
        name for name, one in zip(sweep.names, averages, strict=True) if one.clipped_fraction > CLIPPING_LIMIT
    ]
    warnings = [
        f"The ADC clips in {len(clipped)} capture(s), {name} first. Lower the RX gain."
        for name in clipped[:1]
    ]
    if read_run_record(run).get("status", "complete") != "complete":
        warnings.append(
            "The sweep did not finish, so lost steps were not ruled out. Finish it with --resume."
        )
    return Recording(run, sweep, tuple(warnings), bench=bench_of_run(run))


def fingerprint(samples: ComplexArray) -> str:
    """Recognises a capture again, wherever its files have been copied to."""
    counts = np.rint(np.ascontiguousarray(samples[..., :16], np.complex64).view(np.float32)).astype("<i4")
    return hashlib.sha256(counts.tobytes()).hexdigest()[:12]


def calibrate_recordings(
    recordings: Sequence[Recording],
    method: str | None,
    options: MethodOptions | Sequence[MethodOptions] | None,
) -> Calibration:
    calibration = labcal.calibrate([recording.sweep for recording in recordings], method, options)
    warnings = [text for recording in recordings for text in recording.warnings]
    notes = [text for recording in recordings for text in recording.notes]
    quality = calibration.quality
    verdict = "warn" if quality.verdict == "pass" and warnings else quality.verdict
    reasons = [*quality.reasons, *warnings] if verdict == "fail" else [*warnings, *quality.reasons]
    provenance = {
        "labcal_version": version("labcal"),
        "made_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "runs": [recording.path.resolve().name for recording in recordings],
        "n_captures": sum(len(recording.sweep.samples) for recording in recordings),
        "fingerprints": " ".join(fingerprint(stop) for one in recordings for stop in one.sweep.samples),
    }
    quality = replace(quality, verdict=verdict, reasons=(*reasons, *notes))
    return replace(calibration, quality=quality, provenance=provenance)


def replay(
    *runs: str | PathLike[str],
    method: str | None = None,
    options: MethodOptions | Sequence[MethodOptions] | None = None,
    config: str | PathLike[str] | None = None,
    board: AntennaArray | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Calibrate from a recording, or from several of one board together. Nothing is written.

    What is not given is taken from the bench settings that a run was made with, if it has them.
    """
    recordings = [load_recording(run, config=config, board=board, progress=progress) for run in runs]
    if len({fingerprint(recording.sweep.samples[0]) for recording in recordings}) < len(recordings):
        raise InputError("The same run is given twice, which would only shrink the error bars. Give it once.")
    if len(recordings) == 1 and (bench := recordings[0].bench) and bench.calibration.method != "none":
        method = method or bench.calibration.method
    each = list(options) if isinstance(options, Sequence) else [options or MethodOptions()] * len(recordings)
    if len(each) == len(recordings):
        each = list(map(_with_stored_options, recordings, each))
    return calibrate_recordings(recordings, method, each)


def _with_stored_options(recording: Recording, given: MethodOptions) -> MethodOptions:
    stored = options_of(recording.bench) if recording.bench else MethodOptions()
    return replace(
        given,
        range_m=given.range_m or stored.range_m,
        far_field_m=given.far_field_m or stored.far_field_m,
        target_height_m=stored.target_height_m if given.target_height_m is None else given.target_height_m,
    )
