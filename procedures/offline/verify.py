"""Whether a calibration keeps its promise on a recording that it never saw: a sweep, or a reflector."""

import filecmp
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

import labcal
from drivers.formats.runs.folder import list_stops
from drivers.formats.runs.identity import read_identity
from labcal import Calibration, Chirp, InputError, Quality, Sweep
from labcal.arrays import ComplexArray
from labcal.diagnostics import limits
from labcal.diagnostics.restart import NOTHING_TO_REFRESH, has_several_chips, restart_advice
from labcal.diagnostics.validation.background import without_background
from labcal.diagnostics.validation.reflector import TAPERS, find_echo, judge
from labcal.diagnostics.validation.sweep import Proof, can_prove, prove
from labcal.dsp.beam import BeamPattern
from labcal.dsp.spectrum import range_profile
from labcal.methods.options import MethodOptions
from labcal.model.channels import chips_of
from labcal.results.quality import Findings, UnusableSweep
from procedures.offline.correction import CalibrationSource, load_for, pair, with_board_of
from procedures.offline.recording import (
    ReadOptions,
    Recording,
    expecting,
    fingerprint,
    load_recording,
    needs_placing,
)
from procedures.offline.rows import stillness_doubts
from procedures.progress import Progress, silent

# A run holds one reflector if one echo has the first share of all echoes' power; or the second, unless the
# room fills more than that share of the directions. What is nearer than _RIG_M is part of the rig.
_LONE_SHARE, _LEADING_SHARE, _ALL_ROUND, _RIG_M = 0.9, 0.55, 0.8, 0.7
_MOST_REFLECTORS = 8


@dataclass(frozen=True, eq=False)
class Verification:
    """A reflector gives the two patterns, and a sweep the `proof`. What was not measured is None."""

    quality: Quality
    before: BeamPattern | None = None
    after: BeamPattern | None = None
    proof: Proof | None = None

    def _repr_html_(self) -> str:
        return self.quality._repr_html_()


def verify(
    capture: str | PathLike[str],
    calibration: CalibrationSource,
    *,
    range_m: float | None = None,
    azimuth_deg: float | None = None,
    taper: str = "kaiser",
    n_reflectors: int = 1,
    reading: ReadOptions | None = None,
    background: str | PathLike[str] | None = None,
    as_sweep: bool | None = None,
    refresh: bool = False,
    progress: Progress = silent,
) -> Verification:
    """Judge a calibration on a recording that it did not come from.

    A sweep of a room is measured direction by direction. `refresh` first renews the chips from the data.
    A still capture is judged on its reflector, less the room in `background`. So is a run's middle stop, if
    one echo dominates it or an argument describes a reflector. `as_sweep` overrules that choice.
    """
    if taper not in TAPERS or not 1 <= n_reflectors <= _MOST_REFLECTORS:
        raise InputError(f"The taper is kaiser or none, and there are 1 to {_MOST_REFLECTORS} reflectors.")
    MethodOptions(range_m=range_m)
    names_reflector = (range_m, azimuth_deg, taper, n_reflectors, background) != (
        None,
        None,
        "kaiser",
        1,
        None,
    )
    if names_reflector and as_sweep:
        raise InputError(
            "A proof on a sweep has no reflector. Leave out --range, --azimuth, --taper, --reflectors and "
            "--background, or else --sweep."
        )
    findings, reading = Findings(), with_board_of(Path(capture), calibration, expecting(reading, range_m))
    may_be_sweep = as_sweep is None and not names_reflector and _has_moved(Path(capture), reading)
    if as_sweep or (may_be_sweep and refresh):
        return _on_sweep(load_recording(capture, reading, progress), calibration, refresh)
    if may_be_sweep:
        recording = load_recording(capture, reading, progress)
        if result := _on_sweep_unless_reflector(recording, calibration):
            return result
        findings.note("This run was judged on its strongest echo, as a reflector. --sweep uses the room.")

    paired = pair(capture, calibration, reading)
    chirp = paired.capture.config.waveform.chirp
    used, raw = load_for(calibration, chirp, paired.radar), paired.capture.average().samples
    if fingerprint(raw) in _fingerprints(used) or _is_same_file(capture, calibration):
        findings.warn("The calibration came from this very capture, so this proves nothing. Use another one.")
    findings.warn(*stillness_doubts(paired.capture, insist=reading.insist))
    if refresh:
        used = _with_chips_renewed(replace(used, array=paired.array), raw, chirp, findings)
        if findings.failures:
            return Verification(findings.quality())
    if background is not None:
        room = pair(background, calibration, reading).capture
        if room.config.waveform.chirp != chirp:
            raise InputError(
                f"{background} was recorded with another chirp. Record the background with the same."
            )
        raw, used = (
            without_background(raw, room.average().samples, chirp, findings),
            replace(used, leakage=None),
        )
    try:
        echo = find_echo(raw, used, paired.array, chirp, range_m, n_reflectors == 1, findings)
    except UnusableSweep as cause:
        findings.fail(str(cause))
        return Verification(findings.quality())
    before, after = judge(echo, used, taper, n_reflectors, findings)
    if azimuth_deg is not None:
        miss_deg = min(abs(pointing_deg - azimuth_deg) for pointing_deg in after.pointing_deg)
        reason = (
            f"The beam points {miss_deg:.1f} degrees from the reflector. Is the radar square to the rail?"
        )
        findings.grade("pointing_error_deg", miss_deg, limits.POINTING_ERROR_DEG, reason)
    return Verification(findings.quality(), before, after)


def _has_moved(path: Path, reading: ReadOptions) -> bool:
    if needs_placing(path, reading):
        return True
    stops = list_stops(path, reading.step_m)
    return len(stops) > 1 or stops[0].is_scan


def _on_sweep_unless_reflector(recording: Recording, calibration: CalibrationSource) -> Verification | None:
    sweep = recording.sweep
    if sweep.is_scan:  # It has no still stop to judge a reflector on.
        return _on_sweep(recording, calibration, refresh=False)
    _, levels = range_profile(sweep.samples, sweep.chirp).peaks(nearest_m=_RIG_M)
    share = levels[0] / levels.sum() if len(levels) else 0.0
    if not can_prove(sweep) or share > _LONE_SHARE:
        return None
    if share < _LEADING_SHARE:
        return _on_sweep(recording, calibration, refresh=False)
    with suppress(InputError):
        result = _on_sweep(recording, calibration, refresh=False)
        if result.proof and np.isfinite(result.proof.measured_deg).mean() > _ALL_ROUND:
            return result
    return None


def _fingerprints(calibration: Calibration) -> set[str]:
    return set(str(calibration.provenance.get("fingerprints", "")).split())


def _is_same_file(capture: str | PathLike[str], calibration: CalibrationSource) -> bool:
    """TI's files are both a calibration and the capture that it came from."""
    return not isinstance(calibration, Calibration) and filecmp.cmp(capture, calibration, shallow=False)


def _on_sweep(recording: Recording, calibration: CalibrationSource, refresh: bool) -> Verification:
    sweep, findings = recording.sweep, Findings()
    used = replace(load_for(calibration, sweep.chirp, read_identity(recording.path)), array=sweep.array)
    findings.found += [finding for finding in recording.findings if finding.severity != "note"]
    if findings.failures:
        return Verification(findings.quality())
    # A refresh takes only the chips' few terms from one stop, and spoils no proof.
    if sum(fingerprint(stop) in _fingerprints(used) for stop in sweep.samples) > len(sweep.samples) / 2:
        findings.warn("The calibration came from this very sweep, so this proves nothing. Use another one.")
    if refresh:
        used = _with_chips_renewed(used, sweep.middle_samples, sweep.chirp, findings)
        if findings.failures:
            return Verification(findings.quality())
    measured = Findings()
    proof = prove(used, sweep, measured)
    error_deg, allowed_deg = measured.figures.get("phase_error_deg"), measured.limits.get("phase_error_deg")
    is_off = measured.failures or (error_deg and allowed_deg and error_deg > allowed_deg[0])
    if is_off and not refresh:
        _look_for_restart(used, sweep, measured)
    measured.found[:0] = findings.found
    return Verification(measured.quality(), proof=proof)


def _with_chips_renewed(
    old: Calibration, samples: ComplexArray, chirp: Chirp, findings: Findings
) -> Calibration:
    if not has_several_chips(chips_of(old.channels.known)):
        findings.note(NOTHING_TO_REFRESH)
        return old
    renewed = labcal.refresh(old, samples, chirp)
    findings.note("The chips' terms come from these same data, so only the antennas' are put to the test.")
    findings.found += [finding for finding in renewed.quality.findings if finding.source == "refresh"]
    return renewed


def _look_for_restart(calibration: Calibration, sweep: Sweep, findings: Findings) -> None:
    """By trying the cure."""
    if not has_several_chips(chips_of(calibration.channels.known)):
        return
    renewed, then, advice = labcal.refresh(calibration, sweep.middle_samples, sweep.chirp), Findings(), None
    if renewed.quality.verdict != "fail" and prove(renewed, sweep, then, with_plain=False):
        left_deg = findings.figures["refreshed_phase_error_deg"] = then.figures["phase_error_deg"]
        advice = restart_advice(findings.figures.get("phase_error_deg", np.inf), left_deg)
    findings.figures["looks_like_restart"] = bool(advice)
    if advice:
        findings.note(advice)
