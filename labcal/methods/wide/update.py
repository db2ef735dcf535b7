"""From the objects' readings in all runs to the next board, and to each run's mount."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from labcal.arrays import ComplexArray, FloatArray
from labcal.methods.wide import tuning
from labcal.methods.wide.learning import FREE_VARIANCE, Readings, Solver, Variances, learn, solved, solvers_of
from labcal.methods.wide.objects import trust_of
from labcal.methods.wide.patterns import Patterns, Places, covariance_parts
from labcal.methods.wide.reading import Look, geometry_step
from labcal.methods.wide.ripple import next_own_errors, next_ripple
from labcal.methods.wide.state import Board, Run

_OWN_ORDERS = 2
_TRIAL_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Knowledge:
    """How well the board is known, and the variances that the next round starts from.

    `own` are the channels' own constants and delays, (order, channel). `ripple_covariance` is
    (mode, order, order). `mount_covariance` is over the
    `errors` of each run's mount in turn. `weights` are the objects' in a mean, and `doubts` the variance
    of the patterns there, summed over the modes that shape a beam.
    """

    places: Places
    readings: Readings
    variances: Variances
    solvers: list[list[Solver]]
    own: ComplexArray
    own_variance: FloatArray
    ripple_covariance: FloatArray
    mount_covariance: FloatArray
    weights: FloatArray
    doubts: FloatArray


def take_step(
    board: Board, runs: Sequence[Run], looks: Sequence[Look], known: Knowledge | None, is_afresh: bool
) -> tuple[Board, list[Run], Knowledge]:
    modes = board.modes
    runs = [_after_look(*each) for each in zip(runs, looks, strict=True)]
    logs = np.concatenate([look.logs for look in looks], axis=1)
    floors = np.concatenate([look.floors for look in looks], axis=1)
    variances = known.variances if known else Variances.first(modes, floors)
    if is_afresh:
        variances = variances.for_new_objects(floors)

    runs, explained, mount_covariance = _next_mounts(board, runs, logs[0], variances)
    places = _places(runs)
    readings = Readings(logs - explained, floors, covariance_parts(places, places))
    solvers = solvers_of(readings, variances, modes)
    for _ in range(tuning.LEARNING_STEPS):
        variances = learn(readings, variances, solvers)
        solvers = solvers_of(readings, variances, modes)
    pulls, precisions = solved(readings, solvers)
    patterns = Patterns(places, variances.sizes, pulls * variances.spread)

    own_before = known.own if known else np.zeros((_OWN_ORDERS, len(board.along_chirp)), complex)
    rest = np.concatenate([look.rest[:_OWN_ORDERS] for look in looks], axis=1)
    own, own_variance = next_own_errors(own_before, rest, floors[0])
    along_chirp = board.along_chirp.copy()
    low, high = np.split(along_chirp, [tuning.PATTERN_ORDERS], axis=1)
    low += modes.shapes @ (FREE_VARIANCE * patterns.weights.sum(axis=1)).T
    low[:, 0] += looks[0].constants
    low[:, :_OWN_ORDERS] += (own - own_before).T
    high[:], ripple_covariance = next_ripple(high, [step for look in looks for step in look.ripple], modes)

    weights = trust_of(np.concatenate([look.sighting.clearness for look in looks]))
    noise = np.outer(variances.noise[0, 0], variances.mode_noise)
    doubts = (1 / precisions[0] - noise)[:, modes.shaping].sum(axis=1)
    knowledge = Knowledge(
        places,
        readings,
        variances,
        solvers,
        own,
        own_variance,
        ripple_covariance,
        mount_covariance,
        weights / weights.sum(),
        doubts,
    )
    return replace(board, along_chirp=along_chirp, patterns=patterns), runs, knowledge


def _after_look(run: Run, look: Look) -> Run:
    """The first run's constants are the board's."""
    return replace(run, sighting=look.sighting, restart=run.restart + (look.constants if run.number else 0))


def _places(runs: Sequence[Run]) -> Places:
    return Places.joined(
        [run.object_places(run.sighting.objects, run.sighting.up_sines) for run in runs if run.sighting]
    )


def _next_mounts(
    board: Board, runs: Sequence[Run], logs: ComplexArray, variances: Variances
) -> tuple[list[Run], ComplexArray | float, FloatArray]:
    """The runs, what their step explains of the readings, and the mounts' covariance.

    A mount shows as a tilt along the array that changes with the direction, so it is fitted to the tilt
    mode, by generalised least squares against the patterns and the noise of that mode.
    """
    tilt, places = board.modes.tilt, _places(runs)
    sigmas = np.ravel([_mount_sigmas(run) for run in runs])
    if tilt is None:
        return list(runs), 0.0, np.diag(sigmas**2)
    design = linalg.block_diag(
        *(
            np.transpose([_explained(board, run, step)[0, :, tilt].imag for step in _TRIAL_STEP * np.eye(3)])
            for run in runs
        )
    )
    design /= _TRIAL_STEP
    of_patterns = np.tensordot(variances.sizes[0], covariance_parts(places, places), 1) + FREE_VARIANCE
    covariance = variances.spread[tilt] * of_patterns + np.diag(
        variances.mode_noise[tilt] * variances.noise[0, 0]
    )
    # The phase has half of a complex variance.
    weighted = 2 * np.linalg.solve(covariance, design).T
    mount_covariance = np.linalg.inv(weighted @ design + np.diag(sigmas**-2))
    errors = np.ravel([run.mount.errors for run in runs])
    steps = (mount_covariance @ (weighted @ logs[:, tilt].imag - errors / sigmas**2)).reshape(len(runs), -1)
    explained = np.concatenate([_explained(board, *each) for each in zip(runs, steps, strict=True)], axis=1)
    moved = [replace(run, mount=run.mount.moved(step)) for run, step in zip(runs, steps, strict=True)]
    return moved, explained, mount_covariance


def _mount_sigmas(run: Run) -> tuple[float, float, float]:
    scale_sigma = tuning.SPEED_SCALE_SIGMA if run.view.sweep.is_scan else tuning.STOPS_SCALE_SIGMA
    return scale_sigma, tuning.YAW_SIGMA_RAD, tuning.ROLL_SIGMA_RAD


def _explained(board: Board, run: Run, step: FloatArray) -> ComplexArray:
    assert run.sighting
    moved, up_sines = replace(run, mount=run.mount.moved(step)), run.sighting.up_sines
    return geometry_step(board, run.sighting.objects, (run, up_sines), (moved, up_sines))
