"""Offline replay: from recorded files to a calibration. A live sweep ends the same way."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from os import PathLike

import labcal
from drivers.formats.runs.identity import read_identity
from labcal import Calibration, InputError, MethodOptions, Quality
from labcal.dsp.leakage import estimate_leakage
from labcal.results.identity import mismatch
from labcal.results.quality import Finding
from procedures.bench.derived_settings import options_of
from procedures.offline.recording import ReadOptions, Recording, expecting, fingerprint, load_recording
from procedures.progress import Progress, silent


def calibrate_recordings(
    recordings: Sequence[Recording],
    method: str | None,
    options: MethodOptions | Sequence[MethodOptions] | None,
    progress: Progress = silent,
) -> Calibration:
    sweeps = [recording.sweep for recording in recordings]
    calibration = labcal.calibrate(sweeps, method, options, on_progress=partial(progress, "Fitting"))
    quality = calibration.quality
    if any(recording.faults for recording in recordings):
        quality = Quality("fail")  # What a method made of damaged data means nothing.
    of_reading = [finding for recording in recordings for finding in recording.findings]
    grave = [finding for finding in of_reading if finding.severity != "note"]
    notes = [finding for finding in of_reading if finding.severity == "note"]
    provenance = {
        "labcal_version": labcal.__version__,
        "made_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "runs": [recording.path.resolve().name for recording in recordings],
        "n_captures": sum(len(recording.sweep.samples) for recording in recordings),
        "fingerprints": " ".join(fingerprint(stop) for one in recordings for stop in one.sweep.samples),
    }
    if bench := recordings[0].bench:
        provenance["devices"] = f"{bench.radar.driver} at {bench.radar.host}, {bench.rail.driver} rail"
    units = [read_identity(recording.path) for recording in recordings]
    if other_unit := next(filter(None, (mismatch(units[0], unit) for unit in units)), None):
        grave.insert(0, Finding("recording", "fail", f"The runs are of different units: {other_unit}."))
    quality = replace(quality, figures={**quality.figures, **recordings[0].figures})
    quality = quality.with_findings([*grave, *quality.findings, *notes])
    return replace(calibration, quality=quality, provenance=provenance, radar=units[0])


def replay(
    *runs: str | PathLike[str],
    method: str | None = None,
    options: MethodOptions | Sequence[MethodOptions] | None = None,
    reading: ReadOptions | None = None,
    empty_scene: str | PathLike[str] | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Calibrate from a recording, or from several of one board together. Nothing is written.

    What is not given is taken from the bench settings that a run was made with, if it has them.
    Leakage comes from the sweep itself, unless `empty_scene` names a capture with nothing near.
    """
    each = list(options) if isinstance(options, Sequence) else [options or MethodOptions()] * len(runs)
    echoes_m = dict(zip(runs, (one.range_m for one in each), strict=False))
    recordings = [load_recording(run, expecting(reading, echoes_m.get(run)), progress) for run in runs]
    if len({fingerprint(recording.sweep.samples[0]) for recording in recordings}) < len(recordings):
        raise InputError("The same run is given twice, which would only shrink the error bars. Give it once.")
    if len(recordings) == 1 and (bench := recordings[0].bench) and bench.calibration.method != "none":
        method = method or bench.calibration.method
    if len(each) == len(recordings):
        each = list(map(_with_stored_options, recordings, each))
    calibration = calibrate_recordings(recordings, method, each, progress)
    if empty_scene is None:
        return calibration
    same_board = replace(reading or ReadOptions(), board=calibration.array, step_m=None, moving=False)
    return _with_leakage_from(load_recording(empty_scene, same_board), calibration)


def _with_stored_options(recording: Recording, given: MethodOptions) -> MethodOptions:
    stored = options_of(recording.bench) if recording.bench else MethodOptions()
    return replace(
        given,
        range_m=given.range_m or stored.range_m,
        echo_m=given.echo_m or recording.echo_m,
        far_field_m=given.far_field_m or stored.far_field_m,
        target_height_m=stored.target_height_m if given.target_height_m is None else given.target_height_m,
        target_radius_m=stored.target_radius_m if given.target_radius_m is None else given.target_radius_m,
    )


def _with_leakage_from(empty: Recording, calibration: Calibration) -> Calibration:
    samples = calibration.iq.correct(empty.sweep.samples) if calibration.iq else empty.sweep.samples
    if (leakage := estimate_leakage(samples, empty.sweep.chirp)) is None:
        raise InputError(f"No leakage stands out in {empty.path}. Leave --empty-scene out.")
    return replace(calibration, leakage=leakage)
