"""One Gauss-Newton step in all terms, under a prior whose sizes are learnt from the board itself.

Every channel has nearly the same normal matrix, so each mode is a small problem of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, power
from labcal.methods.wide.evidence import Evidence
from labcal.methods.wide.terms import (
    BASELINE,
    CONSTANT,
    DELAY,
    N_TERMS,
    OF_DIRECTION,
    SCALE,
    TILT,
    Modes,
    direction_terms,
    first_variances,
    kinship,
)
from labcal.methods.wide.view import View

# The constant and the delay are each channel's own, and have no prior to speak of.
_FREE_VARIANCE = 1e2
# How far the rail's scale, or its speed, is trusted.
SCALE_SIGMA = 0.005
_LEARNING_ROUNDS = 4
_LEAST_VARIANCE_SHARE = 1e-8
_MAX_STEP_RAD = 0.7
# The folds' scatter may raise or lower the weights by this factor at most.
_MAX_INFLATION = 1e4


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of the (mode, term) coefficients.

    `information` and `balance`, the gradient at the optimum, are per fold.
    """

    covariance: ComplexArray
    precision: ComplexArray
    information: ComplexArray
    balance: ComplexArray
    channel_variance: FloatArray

    def left_out(self) -> ComplexArray:
        """How far leaving out each fold moves the coefficients: the rest no longer balance its gradient."""
        return np.asarray(
            -np.linalg.solve(self.precision - self.information, self.balance[..., None])[..., 0]
        )


@dataclass(frozen=True, eq=False)
class Step:
    theta: ComplexArray
    variances: FloatArray
    posterior: Posterior


def take_step(
    view: View, modes: Modes, evidence: Sequence[Evidence], theta: ComplexArray, variances: FloatArray
) -> Step:
    information, gradient = _by_mode(view, modes, evidence)
    now = modes.vectors.T @ theta
    inflation = _inflation(information, gradient, _prior(view, modes, variances))
    information, gradient = information / inflation, gradient / inflation
    total = information.sum(axis=0)
    # What the data alone say: information * (now + step) = pull.
    pull = gradient.sum(axis=0) + (total @ now[..., None])[..., 0]
    variances = _learn(total[-1], pull[BASELINE + 1 :], modes.spread[BASELINE + 1 :], variances)

    precision = total + np.eye(N_TERMS) / _prior(view, modes, variances)[:, None]
    covariance = np.linalg.inv(precision)
    after = (covariance @ pull[..., None])[..., 0]
    balance = gradient - (information @ (after - now)[..., None])[..., 0]

    own_step, own_variance = _own_step(modes, evidence, inflation)
    step = modes.vectors @ (after - now) + own_step
    size_rad = np.abs(step[:, OF_DIRECTION] @ direction_terms(view.sines).T).std(axis=0).max()
    stepped = theta + step * min(1, _MAX_STEP_RAD / max(size_rad, TINY))
    return Step(stepped, variances, Posterior(covariance, precision, information, balance, own_variance))


def scale_rad(view: View) -> float:
    """The tilt mode's coefficient of the sine, per unit of scale error."""
    return float(2 * view.chirp.wavenumber_rad_per_m * np.linalg.norm(view.across_m - view.across_m.mean()))


def _by_mode(view: View, modes: Modes, evidence: Sequence[Evidence]) -> tuple[ComplexArray, ComplexArray]:
    """Information (fold, mode, term, term) and gradient (fold, mode, term), over all runs."""
    common = np.sum([one.information for one in evidence], axis=0)
    information = np.repeat(common[:, None], len(modes.spread), axis=1)
    gradient = modes.vectors.T @ np.sum([one.gradient for one in evidence], axis=0)
    information[:, BASELINE] = np.sum([one.baseline_information for one in evidence], axis=0)
    gradient[:, BASELINE] = np.sum([one.baseline_gradient for one in evidence], axis=0)
    # The scene can turn to meet a tilt half-way, and only the rail holds it back.
    information[:, TILT] *= view.offsets_m.var() / (view.offsets_m.var() + view.across_m.var())
    return information, gradient


def _prior(view: View, modes: Modes, variances: FloatArray) -> FloatArray:
    """(mode, term)."""
    prior = np.outer(modes.spread, variances)
    prior[:, [CONSTANT, DELAY]] = _FREE_VARIANCE
    prior[:, SCALE] = TINY
    prior[TILT, SCALE] = 2 * (SCALE_SIGMA * scale_rad(view)) ** 2
    return prior


def _inflation(information: ComplexArray, gradient: ComplexArray, prior: FloatArray) -> float:
    """How much more the folds' gradients scatter than the weights say.

    Neighbouring cells share their errors.
    """
    information, gradient, prior = information[:, -1], gradient[:, BASELINE + 1 :], prior[-1]
    total = information.sum(axis=0)
    metric = np.linalg.inv(total + np.diag(1 / prior))
    # Each fold's gradient is taken at the minimum of all together.
    balance = gradient - gradient.sum(axis=0) @ (information @ metric).swapaxes(1, 2)
    scatter = np.einsum("fmk,fmk->", balance.conj(), balance @ metric.T).real / max(gradient.shape[1], 1)
    shares = metric @ information
    expected = np.einsum("fkk->", shares).real - np.einsum("fkl,flk->", shares, shares).real
    return float(np.clip(scatter / max(expected, TINY), 1 / _MAX_INFLATION, _MAX_INFLATION))


def _learn(
    information: ComplexArray, pull: ComplexArray, spread: FloatArray, variances: FloatArray
) -> FloatArray:
    """MacKay's rule: variance = sum |coefficient|^2 / the number of them that the data determine.

    A flawless board drives the variances to zero, so that nothing is invented.
    """
    first, kin = first_variances(), kinship()
    learnt = (first > 0) & (np.diag(information).real > 0)
    learnt[DELAY] = False
    for _ in range(_LEARNING_ROUNDS):
        root = np.sqrt(np.where(learnt, variances, TINY))
        root[[CONSTANT, DELAY]] = np.sqrt(_FREE_VARIANCE)
        values, vectors = np.linalg.eigh(information * np.outer(root, root))
        shrink = spread[:, None] / (1 + spread[:, None] * np.maximum(values, 0))
        coefficients = root * ((pull * root) @ vectors.conj() * shrink @ vectors.T)
        determined = power(vectors) @ np.sum(shrink * np.maximum(values, 0), axis=0)
        energy = np.sum(power(coefficients) / spread[:, None], axis=0) / np.where(learnt, first, np.inf)
        share = kin @ energy / np.maximum(kin @ determined, TINY)
        variances = np.where(learnt, first * np.maximum(share, _LEAST_VARIANCE_SHARE), first)
    return variances


def _own_step(
    modes: Modes, evidence: Sequence[Evidence], inflation: float
) -> tuple[ComplexArray, FloatArray]:
    """The step in each channel's constant and delay, beyond its antennas'; and their variances."""
    own = [CONSTANT, DELAY]
    information = np.sum([one.information.sum(axis=0) for one in evidence], axis=0)[np.ix_(own, own)]
    gradient = np.sum([one.gradient.sum(axis=0) for one in evidence], axis=0)[:, own]
    gradient = gradient - gradient.mean(axis=0) - modes.vectors @ (modes.vectors.T @ gradient)
    covariance = np.linalg.inv(information + np.eye(2) / _FREE_VARIANCE)
    step = np.zeros((len(gradient), N_TERMS), complex)
    step[:, own] = gradient @ covariance.T
    step[:, DELAY] = 1j * step[:, DELAY].imag
    return step, inflation * np.diag(covariance).real
