"""Whether a calibration works: the beam pattern of a reflector, before and after."""

import filecmp
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from labcal import AntennaArray, Calibration, Chirp, InputError, Quality
from labcal.arrays import ComplexArray
from labcal.diagnostics import limits
from labcal.diagnostics.echoes import REFLECTOR_DOUBT_M, find_target, spur_warning
from labcal.dsp.spectrum import range_profile
from labcal.methods.options import MethodOptions
from labcal.model.forward import TYPICAL_COMMON_BIAS_M, place_target
from labcal.processing.beam import KAISER_BETA, BeamPattern, amplitudes_at, beam_pattern
from labcal.results.quality import Findings, UnusableSweep
from procedures.offline.correction import BIAS_LEFT_IN, CalibrationSource, load_for, pair
from procedures.offline.recording import ReadOptions, fingerprint
from procedures.offline.rows import stillness_doubts


@dataclass(frozen=True, eq=False)
class Verification:
    """The patterns are None if the capture shows no reflector."""

    quality: Quality
    before: BeamPattern | None = None
    after: BeamPattern | None = None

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
) -> Verification:
    """Judge a calibration on a capture that it did not come from, of a reflector at `azimuth_deg`."""
    if taper not in limits.VERIFIED_SIDELOBE_DB or not 1 <= n_reflectors <= 8:
        raise InputError("The taper is kaiser or none, and there are 1 to 8 reflectors.")
    MethodOptions(range_m=range_m)
    paired, findings = pair(capture, calibration, reading), Findings()
    chirp = paired.capture.config.waveform.chirp
    used, raw = load_for(calibration, chirp), paired.capture.average().samples
    if fingerprint(raw) in str(used.provenance.get("fingerprints")) or _is_same_file(capture, calibration):
        findings.warn("The calibration came from this very capture, so this proves nothing. Use another one.")
    findings.warn(*stillness_doubts(paired.capture))
    try:
        beta = KAISER_BETA if taper == "kaiser" else 0.0
        before, after, ideal = _patterns(
            raw, used, paired.array, chirp, range_m, beta, n_reflectors, findings
        )
    except UnusableSweep as cause:
        return Verification(Quality("fail", (str(cause),)))
    # A short array has higher sidelobes than the cascade, which is not the calibration's fault.
    warn_db, fail_db = (
        max(limit, ideal.peak_sidelobe_db + margin)
        for limit, margin in zip(
            limits.VERIFIED_SIDELOBE_DB[taper], limits.SIDELOBE_OVER_IDEAL_DB, strict=True
        )
    )
    reason = (
        f"The peak sidelobe is {after.peak_sidelobe_db:.1f} dB, where a good calibration gives "
        f"{warn_db:.1f} or less. Calibrate again, unless something else shares the reflector's range "
        "(--reflectors)."
    )
    findings.grade("peak_sidelobe_db", after.peak_sidelobe_db, (warn_db, fail_db), reason)
    widening = after.beam_width_deg / ideal.beam_width_deg
    findings.grade(
        "beam_widening",
        widening,
        limits.BEAM_WIDENING,
        f"The beam is {widening:.2f} times as wide as an ideal one.",
    )
    if azimuth_deg is not None:
        miss_deg = min(abs(pointing_deg - azimuth_deg) for pointing_deg in after.pointing_deg)
        reason = (
            f"The beam points {miss_deg:.1f} degrees from the reflector. Is the radar square to the rail?"
        )
        findings.grade("pointing_error_deg", miss_deg, limits.POINTING_ERROR_DEG, reason)
    return Verification(findings.quality(), before, after)


def _is_same_file(capture: str | PathLike[str], calibration: CalibrationSource) -> bool:
    """TI's files are both a calibration and the capture that it came from."""
    return not isinstance(calibration, Calibration) and filecmp.cmp(capture, calibration, shallow=False)


def _patterns(
    raw: ComplexArray,
    calibration: Calibration,
    array: AntennaArray,
    chirp: Chirp,
    stated_m: float | None,
    kaiser_beta: float,
    n_reflectors: int,
    findings: Findings,
) -> tuple[BeamPattern, BeamPattern, BeamPattern]:
    corrected, errors = calibration.apply(raw, chirp), calibration.channels
    raw_profile = range_profile(raw, chirp)
    profile = replace(range_profile(corrected, chirp), samples=None)  # Spurs are symmetric only in raw data.
    apparent_m = find_target(profile, stated_m, findings, REFLECTOR_DOUBT_M)
    if raw_profile.is_spur(raw_m := apparent_m + float(np.nanmean(errors.range_bias_m))):
        raise UnusableSweep(spur_warning(raw_m))
    range_m = apparent_m
    if not calibration.range_bias_is_absolute:
        range_m -= TYPICAL_COMMON_BIAS_M
        findings.note(BIAS_LEFT_IN)
    findings.figures["range_m"] = apparent_m

    def pattern(amplitudes: ComplexArray, count: int = n_reflectors) -> BeamPattern:
        return beam_pattern(amplitudes, array, chirp, range_m, kaiser_beta=kaiser_beta, n_reflectors=count)

    after = pattern(amplitudes_at(corrected, chirp, apparent_m))
    sine = np.sin(np.radians(after.azimuth_deg[after.power_db.argmax()]))
    flawless = np.exp(1j * chirp.echo_phase_rad(array.paths_m(place_target(range_m, sine, 0.0))))
    before = pattern(amplitudes_at(raw, chirp, raw_m))
    return before, after, pattern(flawless * errors.known, 1)
