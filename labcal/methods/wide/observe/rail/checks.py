"""Whether each run was what wide takes it for: a still scene, from a straight rail of the stated scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labcal.diagnostics.revisit import check_revisit, grade_scene_misfit
from labcal.diagnostics.scale import Scale, grade_scale
from labcal.diagnostics.stops import report_stops
from labcal.methods.scene_start import SCENE_CAUSES
from labcal.methods.wide.observe.rail.changes import report_steps
from labcal.methods.wide.observe.rail.fit import RailFit
from labcal.methods.wide.observe.rail.run import RailRun
from labcal.methods.wide.observe.rail.scene import SceneFit
from labcal.model.sweep import Sweep
from labcal.results.contents import StopFit
from labcal.results.quality import Findings

# The antennas' own misplacement mimics a scale error of up to this.
_SCALE_FLOOR = 0.002
# Smaller errors of the mount or of a speed are corrected without a word.
_NOTABLE_YAW_DEG, _NOTABLE_SPEED = 0.5, 0.01
_LAST_DIGIT_DEG = 0.1


def check_runs(fit: RailFit, of_run: Sequence[Findings], nearest_m: float, findings: Findings) -> StopFit:
    """Adds each run's findings to `findings`, and the first run's figures. Returns the first run's stops."""
    sigmas = np.sqrt(np.diag(fit.mount_covariance)).reshape(len(fit.runs), -1)
    stops = []
    for fitted, own, (scale_sigma, yaw_sigma_rad, _) in zip(fit.runs, of_run, sigmas, strict=True):
        run = fitted.run
        stops.append(_check_scene(run, fitted.scene, own, nearest_m))
        _check_scale(run, scale_sigma, own)
        _report_mount(run, yaw_sigma_rad, run.aperture.layout.sees_heights, own)
        findings.adopt(own, f"Run {len(stops)}: " if len(of_run) > 1 else "")
    findings.figures |= of_run[0].figures
    findings.limits |= of_run[0].limits
    if not fit.has_converged:
        findings.fail(f"The fit did not converge, so its accuracy is unknown. {SCENE_CAUSES}")
    return stops[0]


def _check_scene(run: RailRun, scene: SceneFit, findings: Findings, nearest_m: float) -> StopFit:
    sweep, trajectory = run.aperture.sweep, run.trajectory
    stops = report_stops(sweep, run.aperture.offsets_m, trajectory.log_gains.imag, trajectory.used, findings)
    report_steps(run, findings)
    change = check_revisit(_without_steps(run), (nearest_m, np.inf), findings, trajectory.used)
    # The quietest bin's residual is noise at most.
    unexplained = np.sum(scene.bin_residual - scene.bin_residual.min())
    misfit = float(np.sqrt(unexplained / scene.bin_echo.sum()))
    grade_scene_misfit(misfit, change, findings, is_still=change is None)
    return stops


def _without_steps(run: RailRun) -> Sweep:
    sweep, steps = run.aperture.sweep, run.trajectory.board_steps
    if not steps.any():
        return sweep
    undo = np.ones((len(steps), *sweep.array.shape, 1), np.complex64)
    undo[:, run.aperture.live, 0] = np.exp(-steps)
    return replace(sweep, samples=sweep.samples * undo)


def _check_scale(run: RailRun, sigma: float, findings: Findings) -> None:
    """A pass's speed is taken from the array, which is the better ruler. A count of steps should be right."""
    scale = Scale(run.mount.stretch - 1, float(np.hypot(sigma, _SCALE_FLOOR)))
    if not run.aperture.sweep.is_scan:
        grade_scale(scale, findings)
        return
    findings.figures["speed_over_stated"] = run.mount.stretch
    if scale.is_significant and abs(scale.error) > _NOTABLE_SPEED:
        findings.note(
            f"The carriage moved {run.mount.stretch:.3f} times as fast as stated, by the array's own size. "
            "The measured speed was used."
        )


def _report_mount(run: RailRun, yaw_sigma_rad: float, has_rows: bool, findings: Findings) -> None:
    """The yaw is stated as the azimuth toward which the board faces, seen from the rail."""
    yaw_deg, sigma_deg = np.degrees([-run.mount.yaw_rad, yaw_sigma_rad]).tolist()
    findings.figures["mount_yaw_deg"] = yaw_deg
    findings.figures["turn_deg"] = turn_deg = float(
        np.degrees(-run.mount.turn_rad_per_m * np.ptp(run.aperture.offsets_m))
    )
    if abs(turn_deg) > _LAST_DIGIT_DEG:
        findings.note(
            f"The board turned steadily on its way, by {abs(turn_deg):.1f} degrees. That was taken out."
        )
    if has_rows:
        findings.figures["mount_roll_deg"] = float(np.degrees(run.mount.roll_rad))
    if abs(yaw_deg) > max(_NOTABLE_YAW_DEG, 2 * sigma_deg):
        findings.note(
            f"The board faces {abs(yaw_deg):.1f} +- {max(sigma_deg, _LAST_DIGIT_DEG):.1f} degrees to the "
            f"{'left' if yaw_deg > 0 else 'right'} of square to the rail. Azimuths count from the board."
        )
