"""How large each part of the patterns is, and how noisy each observation: both from the readings.

Each reading is held against what all others predict for it. MacKay's rule then sets every variance to
the energy that it explains, over the number of values that the data determine. A flawless board drives the
patterns to zero, so that nothing is invented. A double bounce disagrees with its neighbours and drops out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from labcal.arrays import TINY, ComplexArray, FloatArray, IntArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.basis import Modes
from labcal.methods.wide.estimate.gaussian_process import LARGEST_SIZES, N_PARTS

# Each mode's constant has no prior to speak of.
FREE_VARIANCE = 1.0
_LEAST_SIZE, _LEAST_NOISE = 1e-10, 1e-7
# One step changes a variance by this factor at most.
_MAX_CHANGE = 10.0
# No observation counts as better than this share of its floor.
_LEAST_SHARE_OF_FLOOR = 0.5


@dataclass(frozen=True, eq=False)
class Readings:
    """`logs` is (order, observation, mode). `floors` is the front end's own guess of the noise."""

    logs: ComplexArray
    floors: FloatArray
    parts: FloatArray


@dataclass(frozen=True, eq=False)
class Variances:
    """A reading has the variance of its pattern and that of its noise:

    spread[mode] * (sizes[order] . parts) + mode_noise[mode] * noise[class, order, observation]
    """

    sizes: FloatArray
    spread: FloatArray
    mode_noise: FloatArray
    noise: FloatArray

    @classmethod
    def first(cls, modes: Modes, floors: FloatArray) -> "Variances":
        sizes = np.full((tuning.PATTERN_ORDERS, N_PARTS), tuning.FIRST_PATTERN_RAD**2)
        sizes /= (1 + np.arange(tuning.PATTERN_ORDERS)[:, None]) ** 2
        return cls(sizes, modes.spread, np.ones(len(modes.spread)), np.zeros(0)).for_new_observations(floors)

    def for_new_observations(self, floors: FloatArray) -> "Variances":
        return replace(
            self, noise=np.repeat(3 * floors[:, None] + _LEAST_NOISE, tuning.PATTERN_ORDERS, axis=1)
        )


@dataclass(frozen=True, eq=False)
class Solver:
    """For one order and one class of modes: C^-1 = B diag(gains[:, mode]) B', where C is the covariance."""

    modes: IntArray
    basis: FloatArray
    gains: FloatArray

    @classmethod
    def of(cls, covariance: FloatArray, noise: FloatArray, variances: Variances, modes: IntArray) -> "Solver":
        root = np.sqrt(noise)
        values, vectors = linalg.eigh(covariance / np.outer(root, root), driver="evd", check_finite=False)
        total = np.outer(np.maximum(values, 0), variances.spread[modes]) + variances.mode_noise[modes]
        return cls(modes, vectors / root[:, None], 1 / total)

    def solve(self, logs: ComplexArray) -> ComplexArray:
        """C^-1 times the (observation, mode) readings."""
        return np.asarray(self.basis @ (self.gains * (self.basis.T @ logs[:, self.modes])))

    @property
    def inverse_diagonal(self) -> FloatArray:
        """Of C^-1, (observation, mode)."""
        return np.asarray(self.basis**2 @ self.gains)


def solvers_of(readings: Readings, variances: Variances, modes: Modes) -> list[list[Solver]]:
    """By order, then by class."""
    covariances = np.tensordot(variances.sizes.astype(np.float32), readings.parts, 1).astype(float)
    return [
        [
            Solver.of(covariance + FREE_VARIANCE, noise[order], variances, own)
            for noise, own in zip(variances.noise, modes.classes, strict=True)
        ]
        for order, covariance in enumerate(covariances)
    ]


def solved(readings: Readings, solvers: list[list[Solver]]) -> tuple[ComplexArray, FloatArray]:
    """alpha = C^-1 y and the diagonal of C^-1, each (order, observation, mode).

    Left out, a reading misses its prediction by alpha / diagonal, with the variance 1 / diagonal.
    """
    alpha, inverse_diagonal = np.empty_like(readings.logs), np.empty(readings.logs.shape)
    for order, of_order in enumerate(solvers):
        for solver in of_order:
            alpha[order][:, solver.modes] = solver.solve(readings.logs[order])
            inverse_diagonal[order][:, solver.modes] = solver.inverse_diagonal
    return alpha, inverse_diagonal


def learn(readings: Readings, variances: Variances, solvers: list[list[Solver]]) -> Variances:
    alpha, inverse_diagonal = solved(readings, solvers)
    noise, mode_noise = _learn_noise(
        readings, variances, [own.modes for own in solvers[0]], alpha, inverse_diagonal
    )
    return replace(
        variances, sizes=_learn_sizes(readings, variances, solvers, alpha), noise=noise, mode_noise=mode_noise
    )


def _learn_sizes(
    readings: Readings, variances: Variances, solvers: list[list[Solver]], alpha: ComplexArray
) -> FloatArray:
    """size *= sum of a' K a / sum of trace(C^-1 K), with a = C^-1 y and K the part."""
    parts, changes = readings.parts.reshape(N_PARTS, -1), []
    for of_order, own in zip(solvers, alpha, strict=True):
        explained = ((own * variances.spread) @ own.conj().T).real
        determined = sum(
            (solver.basis * (solver.gains @ variances.spread[solver.modes])) @ solver.basis.T
            for solver in of_order
        )
        energy, count = (parts @ np.ravel(each).astype(np.float32) for each in (explained, determined))
        changes.append(np.divide(energy, count, out=np.ones(N_PARTS), where=count > 0))
    sizes = variances.sizes * np.clip(changes, 1 / _MAX_CHANGE, _MAX_CHANGE)
    return np.asarray(np.clip(sizes, _LEAST_SIZE, LARGEST_SIZES))


def _learn_noise(
    readings: Readings,
    variances: Variances,
    classes: list[IntArray],
    alpha: ComplexArray,
    inverse_diagonal: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Each observation's noise from its residuals, steadied by its other orders and by others as clear."""
    noise, mode_noise = np.empty_like(variances.noise), np.empty_like(variances.mode_noise)
    for index, own in enumerate(classes):
        before = variances.noise[index][..., None] * variances.mode_noise[own]
        misses, counts = before * power(alpha[..., own]), before * inverse_diagonal[..., own]
        prior = tuning.MODE_PRIOR_READINGS
        by_mode = (misses.sum(axis=(0, 1)) + prior) / (counts.sum(axis=(0, 1)) + prior)
        by_mode /= np.exp(np.log(by_mode).mean())
        mode_noise[own] = variances.mode_noise[own] * by_mode
        energy, count = variances.noise[index] * (misses / by_mode).sum(axis=2), counts.sum(axis=2)
        noise[index] = _pooled(energy, count, readings.floors[index] + _LEAST_NOISE)
    return noise, mode_noise


def _pooled(energy: FloatArray, count: FloatArray, floors: FloatArray) -> FloatArray:
    """(order, observation) variances: energy / count, drawn toward a power law in the floors.

    log typical = level + slope * log floor, fitted per order with a slope near one
    factor = (sum over orders of energy / typical + n) / (sum of count + n), per observation
    noise = (energy + n * typical * factor) / (count + n), where n readings is the prior's weight
    """
    prior, raw = tuning.NOISE_PRIOR_READINGS, np.log(energy / (count + TINY) + TINY)
    centred = np.log(floors) - np.log(floors).mean()
    typical = np.empty_like(energy)
    for order in range(len(energy)):
        design = np.c_[np.ones(len(floors)), centred] * np.sqrt(count[order])[:, None]
        level, slope = np.linalg.solve(
            design.T @ design + np.diag([TINY, prior]),
            design.T @ (raw[order] * np.sqrt(count[order])) + (0, prior),
        )
        typical[order] = np.exp(level + slope * centred)
    factor = ((energy / typical).sum(axis=0) + prior) / (count.sum(axis=0) + prior)
    noise = (energy + prior * typical * factor) / (count + prior)
    return np.asarray(np.maximum(noise, _LEAST_SHARE_OF_FLOOR * floors))
