"""The fit itself: scene, weights and board in turn, until the board stands still."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, limited, power
from labcal.diagnostics.stops import leave_out, rail_phase_rad, spoiled_stops, steady_tilt_per_m
from labcal.methods.wide.elevation import Elevations, find_elevations
from labcal.methods.wide.evidence import Evidence, gather_evidence
from labcal.methods.wide.ghosts import MOST_SPARSE_POSITIONS, find_ghosts
from labcal.methods.wide.scene import SceneFit, fit_scene
from labcal.methods.wide.terms import CONSTANT, OF_DIRECTION, TILT, Modes, direction_terms, first_variances
from labcal.methods.wide.update import Posterior, Step, take_step
from labcal.methods.wide.view import View
from labcal.model.curves import chips_of

_MAX_ROUNDS = 16
# It has converged once a round moves the patterns by less than this share of their error bars, plus this.
_SETTLED_SHARE, _SETTLED_RAD = 0.3, 2e-4
_MAX_STOP_STEP = 0.5
# The first rounds only come near, and the strongest bins do for that.
_ROUGH_ROUNDS, _ROUGH_BINS = 2, 48
# The next ones complete the model of the scene. More rounds of ghosts gain next to nothing.
_ELEVATION_ROUND, _GHOST_ROUNDS = 2, (2, 3)


@dataclass(frozen=True, eq=False)
class Run:
    """One run's part of the fit. `restart` is each channel's log gain against the first run's."""

    view: View
    log_stops: ComplexArray
    used: BoolArray
    restart: ComplexArray
    elevations: Elevations | None = None
    ghosts: ComplexArray | float = 0.0


@dataclass(frozen=True, eq=False)
class WideFit:
    runs: list[Run]
    scenes: list[SceneFit]
    evidence: list[Evidence]
    modes: Modes
    step: Step
    has_converged: bool


def fit_board(
    runs: Sequence[Run], live: BoolArray, theta: ComplexArray, on_round: Callable[[int, int], None]
) -> WideFit:
    """`theta` is the (live channel, term) start."""
    first = runs[0].view
    modes, variances = Modes.of(live, first.across_m, first.baselines_m), first_variances()
    rough_views = [run.view.strongest(_ROUGH_BINS) for run in runs]
    for number in range(_MAX_ROUNDS):
        on_round(number, _MAX_ROUNDS)
        is_rough = number < _ROUGH_ROUNDS
        views = rough_views if is_rough else [run.view for run in runs]
        heights = [run.elevations or Elevations.unknown(view) for view, run in zip(views, runs, strict=True)]
        scenes = [
            fit_scene(view, _with_restart(theta, run), run.log_stops, run.used, own.sines, run.ghosts)
            for view, run, own in zip(views, runs, heights, strict=True)
        ]
        evidence = [gather_evidence(*each, modes) for each in zip(views, scenes, heights, strict=True)]
        if number == _ELEVATION_ROUND:
            runs = [_with_elevations(*each, theta) for each in zip(runs, scenes, evidence, strict=True)]
        if number in _GHOST_ROUNDS:
            runs = [_with_more_ghosts(*each) for each in zip(runs, scenes, strict=True)]
        step = take_step(first, modes, evidence, theta, variances)
        n_used = sum(run.used.sum() for run in runs)
        runs = [_next_stops(run, scene, not is_rough) for run, scene in zip(runs, scenes, strict=True)]
        runs = _next_restarts(runs, evidence, live)
        has_same_stops = n_used == sum(run.used.sum() for run in runs)
        is_model_whole = number > max(_GHOST_ROUNDS)
        has_converged = is_model_whole and has_same_stops and _has_settled(theta, step, evidence[0], modes)
        theta, variances = step.theta, step.variances
        if has_converged:
            break
    on_round(_MAX_ROUNDS, _MAX_ROUNDS)
    return WideFit(list(runs), scenes, evidence, modes, step, has_converged)


def _with_restart(theta: ComplexArray, run: Run) -> ComplexArray:
    shifted = theta.copy()
    shifted[:, CONSTANT] += run.restart
    return shifted


def _with_elevations(run: Run, scene: SceneFit, evidence: Evidence, theta: ComplexArray) -> Run:
    own = _with_restart(theta, run)
    found = find_elevations(run.view, own, scene.aperture, scene.scene, evidence.objects)
    return replace(run, elevations=found)


def _with_more_ghosts(run: Run, scene: SceneFit) -> Run:
    if (n_stops := int(run.used.sum())) > MOST_SPARSE_POSITIONS:
        return run
    return replace(run, ghosts=run.ghosts + find_ghosts(run.view, scene, n_stops))


def _next_restarts(runs: Sequence[Run], evidence: Sequence[Evidence], live: BoolArray) -> list[Run]:
    """Between runs the radar may have been restarted, which moves each chip as a whole."""
    chips = chips_of(live)
    wishes = [
        one.gradient[..., CONSTANT].sum(axis=0) / (one.information[:, CONSTANT, CONSTANT].sum() + TINY)
        for one in evidence
    ]
    return [
        replace(run, restart=run.restart + chips @ np.linalg.pinv(chips) @ (wish - wishes[0]))
        for run, wish in zip(runs, wishes, strict=True)
    ]


def _next_stops(run: Run, scene: SceneFit, may_leave_out: bool) -> Run:
    """d takes its step, but no tilt and no common factor: those belong to the channels and the scene."""
    view, used = run.view, run.used
    log_stops = (
        run.log_stops
        + limited(scene.stop_step.real, _MAX_STOP_STEP)
        + 1j * limited(scene.stop_step.imag, _MAX_STOP_STEP)
    )
    log_stops -= steady_tilt_per_m(view.sweep, view.offsets_m, log_stops, used) * view.offsets_m
    log_stops -= log_stops[used].mean()
    rail_rad = rail_phase_rad(view.sweep, view.offsets_m, log_stops.imag, used)
    misfit = scene.stop_residual / np.median(scene.stop_echo[used])
    if may_leave_out and (spoiled := spoiled_stops(misfit, np.exp(log_stops.real), rail_rad, used)).any():
        used = leave_out(view.sweep, used, spoiled)
    return replace(run, log_stops=log_stops * used, used=used)


def _has_settled(theta: ComplexArray, step: Step, evidence: Evidence, modes: Modes) -> bool:
    terms, weights = direction_terms(evidence.sines), evidence.lit / max(evidence.lit.sum(), TINY)
    moved = power((step.theta - theta)[:, OF_DIRECTION] @ terms.T).mean(axis=0)
    variance = modelled_variance(step.posterior, terms) / len(theta)
    return bool(np.sqrt(weights @ moved) < _SETTLED_SHARE * np.sqrt(weights @ variance) + _SETTLED_RAD)


def modelled_variance(posterior: Posterior, terms: FloatArray) -> FloatArray:
    """Of the log response in each direction, summed over the modes but for the tilt."""
    covariance = posterior.covariance[TILT + 1 :, OF_DIRECTION, OF_DIRECTION].sum(axis=0)
    return np.asarray(np.sum(terms @ covariance.real * terms, axis=1))
