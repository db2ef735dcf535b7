"""Each run's mount. It shows as a tilt along the array that changes with the direction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from labcal.arrays import ComplexArray, FloatArray
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.hyperparameters import Variances
from labcal.methods.wide.estimate.observations import Locations, Observations
from labcal.methods.wide.estimate.posterior import fit_pointing
from labcal.methods.wide.observe.rail.reading import geometry_step
from labcal.methods.wide.observe.rail.run import FittedRun, RailRun

_TRIAL_STEP = 1e-4


def next_mounts(
    board: BoardModel, runs: Sequence[FittedRun], seen: Observations, variances: Variances
) -> tuple[list[FittedRun], Observations, FloatArray]:
    """The runs and observations after one step, and the covariance of each mount's `errors` in turn."""
    sigmas = np.ravel([_prior_sigmas(one.run) for one in runs])
    if (tilt := board.modes.tilt) is None:
        return list(runs), seen, np.diag(sigmas**2)
    trials = _TRIAL_STEP * np.eye(3)
    slopes = [[_explained(board, one, step)[0, :, tilt].imag for step in trials] for one in runs]
    design = linalg.block_diag(*map(np.transpose, slopes)) / _TRIAL_STEP
    errors = np.ravel([one.run.mount.errors for one in runs])
    steps, covariance = fit_pointing(seen, variances, tilt, design, errors, sigmas)
    with_steps = list(zip(runs, steps.reshape(len(runs), -1), strict=True))
    explained = np.concatenate([_explained(board, *each) for each in with_steps], axis=1)
    moved = [replace(one, run=_moved(one.run, step)) for one, step in with_steps]
    locations = Locations.joined(
        [one.run.object_locations(one.seen.objects, one.seen.up_sines) for one in moved]
    )
    return moved, replace(seen, locations=locations, logs=seen.logs - explained), covariance


def _prior_sigmas(run: RailRun) -> tuple[float, float, float]:
    scale_sigma = tuning.SPEED_SCALE_SIGMA if run.aperture.sweep.is_scan else tuning.STOPS_SCALE_SIGMA
    return scale_sigma, tuning.YAW_SIGMA_RAD, tuning.ROLL_SIGMA_RAD


def _moved(run: RailRun, step: FloatArray) -> RailRun:
    return replace(run, mount=run.mount.moved(step))


def _explained(board: BoardModel, fitted: FittedRun, step: FloatArray) -> ComplexArray:
    run, up_sines = fitted.run, fitted.seen.up_sines
    return geometry_step(board, fitted.seen.objects, (run, up_sines), (_moved(run, step), up_sines))
