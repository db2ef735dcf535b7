"""wide: every antenna's pattern and band curve, from one or more sweeps of an ordinary room."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labcal.arrays import BoolArray, FloatArray, phasor
from labcal.diagnostics import limits
from labcal.diagnostics.board import grade_separability
from labcal.diagnostics.motion import require_motion
from labcal.diagnostics.revisit import check_revisit, grade_scene_misfit
from labcal.diagnostics.scale import Scale, grade_scale
from labcal.diagnostics.stops import count_places, report_stops, require_places
from labcal.dsp.separable import chip_phases
from labcal.errors import InputError
from labcal.methods.method import Method
from labcal.methods.options import OF_TARGET, MethodOptions
from labcal.methods.scene_start import SCENE_CAUSES
from labcal.methods.wide.accuracy import assess_wide, boresight_sigmas
from labcal.methods.wide.board import describe_board
from labcal.methods.wide.fit import Run, WideFit, fit_board
from labcal.methods.wide.post import fit_post, with_post
from labcal.methods.wide.scene import SceneFit
from labcal.methods.wide.start import Start, find_start
from labcal.methods.wide.terms import CONSTANT, DELAY, N_TERMS, SCALE, TILT
from labcal.methods.wide.update import scale_rad
from labcal.methods.wide.view import View
from labcal.model.curves import chips_of
from labcal.model.geometry import AntennaArray, name_channels
from labcal.model.sweep import Sweep
from labcal.results.contents import StopFit
from labcal.results.estimate import Estimate, JointFit
from labcal.results.quality import Findings, UnusableSweep

NEAREST_ECHO_M = 1.5
_LEAST_PLACES, _LEAST_CHANNELS, _LEAST_ECHOES = 12, 4, 3
# Two directions, up to this far apart in sine, may not look this alike from all positions.
_ALIAS_REACH, _ALIAS_LIKENESS, _ALIAS_TRIALS = 1.6, 0.95, 4000
# The antennas' own misplacement mimics a scale error of up to this.
_SCALE_FLOOR = 0.002


def check_plan(array: AntennaArray, positions_m: FloatArray) -> None:
    _require_places(array, positions_m)
    if objection := _aliasing(array, positions_m):
        raise InputError(objection)


def _require_places(array: AntennaArray, positions_m: FloatArray) -> None:
    if not array.lies_along_rail or array.on_line.sum() < _LEAST_CHANNELS:
        raise InputError(
            f"wide needs {_LEAST_CHANNELS} channels side by side along the rail, which {array.name} lacks. "
            "Use nf-joint."
        )
    if (n_places := count_places(positions_m)) < _LEAST_PLACES:
        raise InputError(
            f"wide needs {_LEAST_PLACES} positions or more, and this run has {n_places}. Record more, or "
            "use a joint method."
        )
    require_places(array, positions_m)


def _aliasing(array: AntennaArray, positions_m: FloatArray) -> str:
    pitches = (positions_m - positions_m[0]) / array.pitch_m
    beam_width = 2 / np.ptp(pitches)
    apart = np.linspace(beam_width, max(beam_width, _ALIAS_REACH), _ALIAS_TRIALS)
    if np.abs(phasor(np.pi * np.outer(apart, pitches)).mean(axis=1)).max() < _ALIAS_LIKENESS:
        return ""
    return (
        "These positions lie on a grid too coarse for wide to tell directions apart. Check their scale and "
        f"unit; or step by {array.pitch_m * 1e3:.2f} mm or less, or unevenly."
    )


def estimate_wide(sweeps: Sequence[Sweep], options: Sequence[MethodOptions], findings: Findings) -> Estimate:
    """See `scene` for the model. What all antennas share cannot be told from the scene, and is left out."""
    array, chirp = sweeps[0].array, sweeps[0].chirp
    if any(sweep.chirp != chirp for sweep in sweeps):
        raise InputError("wide fits runs together only if they were recorded with one chirp.")
    for sweep in sweeps:
        _require_places(array, sweep.positions_m)
        if objection := _aliasing(array, sweep.positions_m):
            raise UnusableSweep(objection)
    nearest_m = options[0].far_field_m or NEAREST_ECHO_M
    of_run = [Findings(unused=findings.unused) for _ in sweeps]
    starts = [find_start(sweep, nearest_m, own) for sweep, own in zip(sweeps, of_run, strict=True)]
    for sweep, own in zip(sweeps, of_run, strict=True):
        require_motion(sweep, own)
    fit, live = _fit(sweeps, starts, findings)
    if sum(len(one.echo_sines) for one in fit.evidence) < _LEAST_ECHOES:
        raise UnusableSweep(
            f"Hardly any echo beyond {nearest_m:g} m fits a still scene. Face more objects. {SCENE_CAUSES}"
        )

    stops = [_check_run(*each, nearest_m) for each in zip(fit.runs, fit.scenes, of_run, strict=True)]
    for number, own in enumerate(of_run, 1):
        findings.adopt(own, f"Run {number}: " * (len(sweeps) > 1))
    findings.figures |= of_run[0].figures
    findings.limits |= of_run[0].limits
    channels, patterns, band = describe_board(fit.step.theta, live, chirp)
    if not fit.has_converged:
        findings.fail(f"The fit did not converge, so its accuracy is unknown. {SCENE_CAUSES}")
    grade_scale(scale := _scale(fit), findings)
    grade_separability(channels, findings, limits.SEPARABILITY_DEG, SCENE_CAUSES)
    accuracy = assess_wide(fit, patterns, live, findings)
    refined = sweeps[0]
    if refined.is_scan:  # A speed is known less well than a count of steps.
        findings.figures["speed_over_stated"] = 1 + scale.error
        refined = replace(refined, positions_m=refined.positions_m * (1 + scale.error))
    if post := None if findings.failures else fit_post(refined, options[0], findings):
        channels = with_post(channels, patterns, post, array)
    if (left := ~array.on_line & ~channels.known).any():
        findings.note(
            f"{name_channels(left)} lie off the horizontal line, and stay uncalibrated. To calibrate them, "
            "stand a post 1 m ahead and give its --radius."
        )
    return Estimate(
        channels=channels,
        range_bias_is_absolute=bool(post and post.range_bias_is_absolute),
        target_m=post.target_m if post else None,
        patterns=patterns,
        band=band,
        accuracy=accuracy,
        stops=stops[0],
        joint=JointFit(boresight_sigmas(fit, accuracy, live)),
    )


def _fit(sweeps: Sequence[Sweep], starts: Sequence[Start], findings: Findings) -> tuple[WideFit, BoolArray]:
    live = np.logical_and.reduce([start.live for start in starts])
    if live.sum() < _LEAST_CHANNELS:
        raise UnusableSweep(f"Only {live.sum()} channels see the scene, and wide needs {_LEAST_CHANNELS}.")
    on_line, first = live[sweeps[0].array.on_line], starts[0]
    theta = np.zeros((live.sum(), N_TERMS), complex)
    theta[:, CONSTANT] = np.log(first.gains[on_line] / np.median(np.abs(first.gains)))
    theta[:, DELAY] = 1j * (first.bias_m - first.bias_m.mean())[on_line] * sweeps[0].chirp.beat_rad_per_m[-1]
    chips = chips_of(live)
    runs = [
        Run(
            View(sweep, live, start.ranked_bins, start.direction),
            np.zeros(len(sweep.samples), complex),
            np.ones(len(sweep.samples), bool),
            1j * chips @ chip_phases(start.gains[on_line] * first.gains[on_line].conj(), chips),
        )
        for sweep, start in zip(sweeps, starts, strict=True)
    ]
    return fit_board(runs, live, theta, findings.on_progress), live


def _check_run(run: Run, scene: SceneFit, findings: Findings, nearest_m: float) -> StopFit:
    sweep = run.view.sweep
    stops = report_stops(sweep, run.view.offsets_m, run.log_stops.imag, run.used, findings)
    change = check_revisit(sweep, (nearest_m, np.inf), findings, run.used)
    # The quietest bin's residual is noise at most.
    unexplained = np.sum(scene.bin_residual - scene.bin_residual.min())
    grade_scene_misfit(
        float(np.sqrt(unexplained / scene.bin_echo.sum())), change, findings, is_still=change is None
    )
    return stops


def _scale(fit: WideFit) -> Scale:
    """If the carriage moves too far, every direction seems wider to the rail than to the array."""
    per_error_rad = scale_rad(fit.runs[0].view)
    stretch = (fit.modes.vectors[:, TILT] @ fit.step.theta[:, SCALE]).imag / per_error_rad
    sigma = np.sqrt(fit.step.posterior.covariance[TILT, SCALE, SCALE].real / 2) / per_error_rad
    return Scale(float(1 / (1 - stretch) - 1), float(np.hypot(sigma, _SCALE_FLOOR)))


WIDE = Method(
    options=(*OF_TARGET, "far_field_m"),
    estimate=lambda sweep, options, findings: estimate_wide([sweep], [options], findings),
    estimate_together=estimate_wide,
    advice="Good at every azimuth. Face a still, furnished room, with objects from far left to far right, "
    "2 m away or more.",
    check_plan=check_plan,
    has_target=False,
    nearest_echo_m=NEAREST_ECHO_M,
)
