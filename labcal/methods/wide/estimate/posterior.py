"""One step of the estimator: from observations to the next board, and how well that is known."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.gaussian_process import Patterns, covariance_parts
from labcal.methods.wide.estimate.hyperparameters import (
    FREE_VARIANCE,
    Readings,
    Solver,
    Variances,
    learn,
    solved,
    solvers_of,
)
from labcal.methods.wide.estimate.observations import Observations
from labcal.methods.wide.estimate.ripple import next_own_errors, next_ripple

_OWN_ORDERS = 2


@dataclass(frozen=True, eq=False)
class Posterior:
    """`own` are the channels' own constants and delays, (order, channel).

    `ripple_covariance` is (mode, order, order). `pattern_variance` is that of each observation's left-out
    prediction, summed over the modes that shape a beam.
    """

    board: BoardModel
    observations: Observations
    readings: Readings
    variances: Variances
    solvers: list[list[Solver]]
    own: ComplexArray
    own_variance: FloatArray
    ripple_covariance: FloatArray
    pattern_variance: FloatArray

    def step_in_sigmas(self, before: BoardModel) -> float:
        """How far the patterns have moved at a typical observation, in their error bars."""
        moved = power(self._beam_shaping(self.board) - self._beam_shaping(before)).sum(axis=1)
        shares = moved / (self.pattern_variance + len(before.along_chirp) * tuning.SETTLED_RAD**2)
        median = np.quantile(shares, 0.5, weights=self.observations.weights, method="inverted_cdf")
        return float(np.sqrt(median))

    def _beam_shaping(self, board: BoardModel) -> ComplexArray:
        """The line's modes but for the tilt, which moves with the mount; (observation, mode)."""
        patterns = board.patterns.at(self.observations.locations, 1)[:, 0]
        return np.asarray((patterns + board.along_chirp[:, 0] @ board.modes.vectors)[:, board.modes.shaping])


def update(
    board: BoardModel, seen: Observations, variances: Variances, own_before: ComplexArray | float = 0.0
) -> Posterior:
    """`own_before` is the last posterior's `own`, which `board` holds. For each order and mode:

    C = spread (K + free) + noise, alpha = C^-1 readings
    pattern(x) = spread k(x)' alpha, and its constant, spread free sum(alpha), goes to `along_chirp`.
    """
    modes, mean = board.modes, board.patterns.mean
    logs = seen.logs - mean(seen.locations).swapaxes(0, 1) if mean else seen.logs
    readings = Readings(logs, seen.floors, covariance_parts(seen.locations, seen.locations))
    solvers = solvers_of(readings, variances, modes)
    for _ in range(tuning.LEARNING_STEPS):
        variances = learn(readings, variances, solvers)
        solvers = solvers_of(readings, variances, modes)
    alpha, inverse_diagonal = solved(readings, solvers)
    patterns = Patterns(seen.locations, variances.sizes, alpha * variances.spread, mean)
    own, own_variance = next_own_errors(own_before, seen.rest[:_OWN_ORDERS], seen.floors[0])

    along_chirp = board.along_chirp.copy()
    low, high = np.split(along_chirp, [tuning.PATTERN_ORDERS], axis=1)
    low += modes.shapes @ (FREE_VARIANCE * patterns.weights.sum(axis=1)).T
    low[:, :_OWN_ORDERS] += (own - own_before).T
    high[:], ripple_covariance = next_ripple(high, seen.ripple, modes)

    noise = np.outer(variances.noise[0, 0], variances.mode_noise)
    left_out = (1 / inverse_diagonal[0] - noise)[:, modes.shaping].sum(axis=1)
    board = replace(board, along_chirp=along_chirp, patterns=patterns)
    return Posterior(
        board, seen, readings, variances, solvers, own, own_variance, ripple_covariance, left_out
    )


def fit_pointing(
    seen: Observations,
    variances: Variances,
    mode: int,
    design: FloatArray,
    errors: FloatArray,
    sigmas: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The step of a front end's own parameters, such as a mount's, and their covariance.

    They turn the phase of one `mode` by `design`, (observation, parameter). They stand at `errors`, and are
    expected within `sigmas` of zero. Generalised least squares, against that mode's patterns and noise:

    (A' C^-1 A + sigmas^-2) step = A' C^-1 phases - errors / sigmas^2
    """
    of_patterns = np.tensordot(variances.sizes[0], covariance_parts(seen.locations, seen.locations), 1)
    noise = np.diag(variances.mode_noise[mode] * variances.noise[0, 0])
    # The phase has half of a complex variance.
    of_phases = (variances.spread[mode] * (of_patterns + FREE_VARIANCE) + noise) / 2
    weighted = np.linalg.solve(of_phases, design).T
    covariance = np.linalg.inv(weighted @ design + np.diag(sigmas**-2))
    return covariance @ (weighted @ seen.logs[0, :, mode].imag - errors / sigmas**2), covariance
