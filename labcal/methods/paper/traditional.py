"""tc: a reflector at boresight, seen from one place (section III of the paper).

Equation numbers are those of Guerzoni et al., "Novel Movement-Based Methods for the Calibration of
Colocated MIMO Radars".
"""

import numpy as np

from labcal.diagnostics import limits
from labcal.diagnostics.board import grade_separability, report_dead
from labcal.diagnostics.echoes import REFLECTOR_DOUBT_M, find_target
from labcal.dsp.spectrum import hann, range_profile
from labcal.dsp.tones import estimate_tones, stands_out
from labcal.methods.method import Method
from labcal.methods.options import MethodOptions
from labcal.model.forward import place_target
from labcal.model.sweep import Sweep
from labcal.results.contents import ChannelErrors
from labcal.results.estimate import Estimate
from labcal.results.quality import Findings


def estimate_traditional(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Each channel's tone (38)-(41), less the reflector's own delay and phase, (42) and (43).

    With no range, the shortest beat range stands in for it, (48) and (49), and the bias is
    relative. The paper's plane wave (32) is replaced by exact paths unless asked for. The
    reflector defines boresight: if it stands off axis, the calibrated beam points there.
    """
    stop = int(np.abs(sweep.offsets_m).argmin())
    samples, chirp, window = sweep.samples[stop], sweep.chirp, hann(sweep.chirp.n_samples)
    if len(sweep.samples) > 1:
        findings.notes.append(f"tc needs one capture, and used the middle one, {sweep.stop_name(stop)}.")
    apparent_m = find_target(range_profile(samples, chirp), options.range_m, findings, REFLECTOR_DOUBT_M)
    tones = estimate_tones(samples, chirp, apparent_m, window, refine=not options.periodogram)
    live = stands_out(tones, samples, window)
    report_dead(~live, live.size, findings)

    stated_m = _credible_range_m(options.range_m, apparent_m, findings)
    range_m = stated_m or float(tones.range_m[live].min())
    height_m = options.target_height_m or 0.0
    target_m = place_target(range_m, 0.0, height_m)
    path_m = np.full(live.shape, 2 * range_m) if options.plane_wave else sweep.array.paths_m(target_m)
    amplitude = live * tones.amplitude * np.exp(-1j * chirp.echo_phase_rad(path_m))
    measured = ChannelErrors.from_amplitudes(amplitude, tones.range_m - path_m / 2)
    causes = (
        f"The echo at {apparent_m:.2f} m is not a single strong point: "
        "use a larger reflector, and clear other objects from its range."
    )
    grade_separability(measured, findings, limits.REFLECTOR_SEPARABILITY_DEG, causes)
    findings.notes.append(f"The echo at {apparent_m:.2f} m was taken to be at boresight.")
    return Estimate(measured, stated_m is not None, target_m)


def _credible_range_m(stated_m: float | None, apparent_m: float, findings: Findings) -> float | None:
    low_m, high_m = limits.PLAUSIBLE_COMMON_BIAS_M
    if stated_m is None or low_m < apparent_m - stated_m < high_m:
        return stated_m
    findings.warnings.append(
        f"The echo is at {apparent_m:.2f} m, too far from the stated {stated_m:g} m for a board's own bias, "
        "so the range bias is relative. Measure the range to make it absolute."
    )
    return None


TRADITIONAL = Method(
    estimate=estimate_traditional,
    advice="TI's way. Put a corner reflector exactly straight ahead, 5 m away or more, and measure its "
    "range.",
)
