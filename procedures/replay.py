"""Offline replay: from recorded files to a calibration. A live sweep ends the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import numpy as np

import labcal
from drivers import RadarConfig, open_capture, read_config
from drivers.formats.capture import Average
from drivers.formats.run_folder import Stop, config_of, list_stops
from drivers.formats.ti_calibration import read_ti_results, reflector_chirps
from labcal import AntennaArray, Calibration, InputError, MethodOptions, Sweep
from procedures.progress import Progress, silent

CLIPPING_LIMIT = 1e-4


@dataclass(frozen=True, eq=False)
class Recording:
    """A sweep with its origin, and what reading it brought to light."""

    path: Path
    sweep: Sweep
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def load_recording(
    run: str | PathLike[str],
    *,
    config: str | PathLike[str] | None = None,
    board: AntennaArray | None = None,
    progress: Progress = silent,
) -> Recording:
    """Read a run folder, a single capture, or TI's `calibrateResults*.mat`."""
    run, array = Path(run), board or labcal.cascade()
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
    warning = (
        f"The ADC clips in {len(clipped)} capture(s), such as {''.join(clipped[:1])}. Lower the RX gain."
    )
    return Recording(run, sweep, (warning,) if clipped else ())


def calibrate_recording(
    recording: Recording, method: str | None, options: MethodOptions | None
) -> Calibration:
    calibration = labcal.calibrate(recording.sweep, method, options)
    quality = calibration.quality
    verdict = "warn" if quality.verdict == "pass" and recording.warnings else quality.verdict
    reasons = (*quality.reasons, *recording.notes)
    reasons = (*reasons, *recording.warnings) if verdict == "fail" else (*recording.warnings, *reasons)
    provenance = {
        "labcal_version": version("labcal"),
        "runs": [recording.path.resolve().name],
        "n_stops": len(recording.sweep.samples),
    }
    return replace(
        calibration, quality=replace(quality, verdict=verdict, reasons=reasons), provenance=provenance
    )


def replay(
    run: str | PathLike[str],
    *,
    method: str | None = None,
    options: MethodOptions | None = None,
    config: str | PathLike[str] | None = None,
    board: AntennaArray | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Calibrate from a recording. Nothing is written, and the raw files are only read."""
    return calibrate_recording(
        load_recording(run, config=config, board=board, progress=progress), method, options
    )
