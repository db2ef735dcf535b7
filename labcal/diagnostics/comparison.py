"""What changed between two calibrations of one board, and whether that matters."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, FloatArray, rms, without_line, wrap
from labcal.diagnostics import limits
from labcal.diagnostics.budget import implied_sidelobe_db
from labcal.dsp.tilt import fit_tilt
from labcal.errors import InputError
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S
from labcal.model.geometry import AntennaArray, cascade, name_channels
from labcal.results.calibration import Calibration
from labcal.results.contents import ChannelErrors
from labcal.results.quality import Findings, Quality


@dataclass(frozen=True, eq=False)
class Comparison:
    """`difference` is the second less the first, without common phase, gain and bias, or tilt."""

    difference: ChannelErrors
    quality: Quality

    def _repr_html_(self) -> str:
        return self.quality._repr_html_()


def compare(first: Calibration, second: Calibration, array: AntennaArray | None = None) -> Comparison:
    """Pass means that either may stand in for the other. `array` serves if neither names its board."""
    array = array or first.array or second.array or cascade()
    a, b = first.channels, second.channels
    if not array.shape == a.known.shape == b.known.shape:
        raise InputError(
            f"The calibrations, of {a.known.shape} and {b.known.shape} channels, need one board. Check "
            "--board."
        )
    shared = a.known & b.known
    in_beam = shared & (array.on_line | (np.count_nonzero(shared & array.on_line) < 2))
    if np.count_nonzero(in_beam) < 2:
        raise InputError("The two have no calibrated channels in common. Did one of them fail?")
    frequency_hz = np.array([(first.reference_frequency_hz + second.reference_frequency_hz) / 2])
    turn_rad = np.angle(second.response(frequency_hz)[..., 0] * first.response(frequency_hz)[..., 0].conj())
    slope_rad_per_m, ramp_rad = fit_tilt(turn_rad, array)
    phase_rad, up_m = wrap(turn_rad - ramp_rad), array.virtual_m[..., 1]
    if np.ptp(up_m[shared]) > 1e-5:
        trials = np.linspace(-1, 1, 401) * 4 * np.pi * frequency_hz[0] / SPEED_OF_LIGHT_M_PER_S
        beam = np.exp(-1j * np.outer(trials, up_m[shared])) @ np.exp(1j * phase_rad[shared])
        level = np.exp(1j * (phase_rad - trials[np.abs(beam).argmax()] * up_m))[shared]
        phase_rad[shared] = without_line(np.angle(level * level.sum().conj()), array.virtual_m[shared][:, :2])
    gain_db, bias_m = b.gain_db - a.gain_db, b.range_bias_m - a.range_bias_m
    difference = ChannelErrors(phase_rad, gain_db - np.nanmean(gain_db), bias_m - np.nanmean(bias_m))

    findings = Findings()
    phase_deg, gain_rms_db = np.degrees(rms(phase_rad)), rms(difference.gain_db)
    worst_deg = phase_deg
    if first.patterns and second.patterns:
        worst_deg = findings.figures["phase_over_sector_deg"] = _apart_over_sector_deg(
            first, second, array, phase_rad, in_beam
        )
        findings.note(
            f"With their patterns, they differ by {worst_deg:.2f} degrees rms over the sector that both "
            "cover."
        )
    elif first.patterns or second.patterns:
        findings.note("Only one of the two has patterns, so they are compared at boresight alone.")
    sine = -slope_rad_per_m * SPEED_OF_LIGHT_M_PER_S / (4 * np.pi * frequency_hz[0])
    sidelobe_db = implied_sidelobe_db(worst_deg, gain_rms_db, int(np.count_nonzero(in_beam)))
    findings.figures |= {
        "phase_deg": phase_deg,
        "gain_db": gain_rms_db,
        "range_bias_mm": rms(difference.range_bias_m) * 1e3,
    }
    pointing_deg = findings.figures["pointing_deg"] = float(np.degrees(np.arcsin(np.clip(sine, -1, 1))))
    reason = f"They point {abs(pointing_deg):.1f} degrees apart, so one of them misplaces every target."
    findings.grade("pointing_difference_deg", abs(pointing_deg), limits.POINTING_ERROR_DEG, reason)
    if first.range_bias_is_absolute and second.range_bias_is_absolute:
        findings.figures["common_range_bias_mm"] = float(np.nanmean(bias_m)) * 1e3
    effect = (
        f"Using one in place of the other would raise Kaiser-tapered sidelobes to about {sidelobe_db:.0f} dB"
    )
    findings.grade(
        "implied_sidelobe_db",
        sidelobe_db,
        limits.COMPARED_SIDELOBE_DB,
        f"{effect}: that matters. Use the newer one.",
    )
    if not findings.warnings and not findings.failures:
        findings.note(f"{effect}, which seldom matters.")
    if (unshared := a.known ^ b.known).any():
        findings.note(f"Only one of the two calibrates {name_channels(unshared)}.")
    if "fail" in (first.quality.verdict, second.quality.verdict):
        findings.fail("One of the two is itself a failed calibration.")
    return Comparison(difference, findings.quality())


def _apart_over_sector_deg(
    first: Calibration,
    second: Calibration,
    array: AntennaArray,
    at_boresight_rad: FloatArray,
    used: BoolArray,
) -> float:
    assert first.patterns and second.patterns
    lows_deg, highs_deg = zip(*(one.azimuth_range_deg or (-90, 90) for one in (first, second)), strict=True)
    sines = np.sin(np.radians(np.linspace(max(lows_deg), min(highs_deg), 61)))
    apart_rad = (
        at_boresight_rad[..., None] + (second.patterns.logs_at(sines) - first.patterns.logs_at(sines)).imag
    )
    return float(np.degrees(rms(without_line(apart_rad[used], array.virtual_m[used][:, 0]))))
