"""The loop of a rail's fit: scenes and board in turn, until the board stands still."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import FloatArray
from labcal.methods.scene_start import SCENE_CAUSES
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.hyperparameters import Variances
from labcal.methods.wide.estimate.observations import Observations
from labcal.methods.wide.estimate.posterior import Posterior, update
from labcal.methods.wide.geometry.trajectory import Trajectory, next_trajectory
from labcal.methods.wide.observe.rail.first_guess import FirstGuess
from labcal.methods.wide.observe.rail.ghosts import find_ghosts
from labcal.methods.wide.observe.rail.mounts import next_mounts
from labcal.methods.wide.observe.rail.reading import read_afresh, read_again
from labcal.methods.wide.observe.rail.run import FittedRun, RailRun
from labcal.model.channels import chips_of
from labcal.model.separable import chip_phases, separable_logs
from labcal.results.quality import UnusableSweep


@dataclass(frozen=True, eq=False)
class RailFit:
    posterior: Posterior
    runs: list[FittedRun]
    mount_covariance: FloatArray
    has_converged: bool = False

    @property
    def n_stops_used(self) -> int:
        return sum(int(one.run.trajectory.used.sum()) for one in self.runs)


def fit_board(guesses: Sequence[FirstGuess], on_round: Callable[[int, int], None]) -> RailFit:
    on_round(0, tuning.MAX_ROUNDS)
    # The strongest bins do for a coarse fit. Their objects are found anew as the scene sharpens.
    fit = _round_afresh(*_before_any_fit(guesses), None)
    for number in range(1, tuning.ROUGH_ROUNDS + 1):
        on_round(number, tuning.MAX_ROUNDS)
        runs = [one.run for one in fit.runs]
        if number == tuning.ROUGH_ROUNDS:
            runs = [replace(run, aperture=guess.aperture) for run, guess in zip(runs, guesses, strict=True)]
        fit = _round_afresh(fit.posterior.board, runs, fit.posterior)
    for number in range(tuning.MAX_ROUNDS - tuning.ROUGH_ROUNDS - 1):
        on_round(number + tuning.ROUGH_ROUNDS + 1, tuning.MAX_ROUNDS)
        seeks_ghosts = number < tuning.GHOST_ROUNDS and any(map(_is_sparse, fit.runs))
        before, fit = fit, _round_again(fit, seeks_ghosts)
        has_lost_stops = fit.n_stops_used < before.n_stops_used
        step = np.inf if has_lost_stops else fit.posterior.step_in_sigmas(before.posterior.board)
        if number and not seeks_ghosts and step < tuning.SETTLED_SHARE:
            break
    on_round(tuning.MAX_ROUNDS, tuning.MAX_ROUNDS)
    return replace(fit, has_converged=step < tuning.CONVERGED_SHARE)


def _before_any_fit(guesses: Sequence[FirstGuess]) -> tuple[BoardModel, list[RailRun]]:
    first, layout = guesses[0], guesses[0].aperture.layout
    live, chips = layout.live, chips_of(layout.live & layout.array.on_line)
    delays = 1j * np.outer(separable_logs(np.exp(first.bias_m), live).real, layout.chirp.beat_rad_per_m)
    runs = []
    for number, guess in enumerate(guesses):
        # Between runs the radar may have been restarted, which moves each chip as a whole.
        turns = (guess.gains * first.gains.conj())[live][layout.on_line]
        restart = 1j * chips_of(live) @ chip_phases(turns, chips) * bool(number)
        rough = guess.aperture.strongest(tuning.ROUGH_BINS)
        runs.append(RailRun(number, rough, guess.mount, Trajectory.as_stated(rough), restart))
    return BoardModel.without_patterns(layout, delays + separable_logs(first.gains, live)[:, None]), runs


def _round_afresh(board: BoardModel, runs: Sequence[RailRun], before: Posterior | None) -> RailFit:
    """With the objects found anew."""
    most_objects = min(tuning.MAX_OBJECTS_PER_RUN, tuning.MAX_OBJECTS // len(runs))
    fitted, observations, constants = zip(
        *(read_afresh(board, run, most_objects) for run in runs), strict=True
    )
    seen = Observations.joined(observations)
    # The first run's constants are the board's, and the others' belong to their restarts.
    along_chirp = board.along_chirp.copy()
    along_chirp[:, 0] += constants[0]
    later = [
        replace(one, run=replace(one.run, restart=one.run.restart + own))
        for one, own in zip(fitted[1:], constants[1:], strict=True)
    ]
    variances = before.variances if before else Variances.first(board.modes, seen.floors)
    variances = variances.for_new_observations(seen.floors)
    board = replace(board, along_chirp=along_chirp)
    return _step(board, [fitted[0], *later], seen, variances, before, may_leave_out=False)


def _round_again(fit: RailFit, seeks_ghosts: bool) -> RailFit:
    before, read = fit.posterior, []
    for one in fit.runs:
        run = one.run
        if seeks_ghosts and _is_sparse(one):
            run = replace(run, ghosts=run.ghosts + find_ghosts(run.aperture, run.trajectory, one.scene))
        read.append(read_again(before.board, run, one.seen))
    fitted, observations = zip(*read, strict=True)
    seen = Observations.joined(observations)
    return _step(before.board, fitted, seen, before.variances, before, may_leave_out=True)


def _step(
    board: BoardModel,
    runs: Sequence[FittedRun],
    seen: Observations,
    variances: Variances,
    before: Posterior | None,
    may_leave_out: bool,
) -> RailFit:
    runs, seen, mount_covariance = next_mounts(board, runs, seen, variances)
    posterior = update(board, seen, variances, before.own if before else 0.0)
    if not np.abs(posterior.board.along_chirp[:, 2:]).max() < tuning.RUNAWAY_RAD:
        raise UnusableSweep(f"The fit did not converge. {SCENE_CAUSES}")
    stepped = []
    for one in runs:
        trajectory = next_trajectory(one.run.trajectory, one.run.aperture, one.scene.stops, may_leave_out)
        stepped.append(replace(one, run=replace(one.run, trajectory=trajectory)))
    return RailFit(posterior, stepped, mount_covariance)


def _is_sparse(fitted: FittedRun) -> bool:
    return bool(fitted.run.trajectory.used.sum() <= tuning.MOST_SPARSE_POSITIONS)
