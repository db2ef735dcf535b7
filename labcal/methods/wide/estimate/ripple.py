"""What the channels do alike in all directions and the patterns cannot hold: fine ripple, and own errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.basis import Modes

_LEAST_SIZE = 1e-10


@dataclass(frozen=True, eq=False)
class RippleStep:
    """Normal equations for the high orders of one row of channels: (order, order) and (order, channel)."""

    row: BoolArray
    normal: ComplexArray
    pulls: ComplexArray

    @classmethod
    def of_all_orders(cls, row: BoolArray, normal: ComplexArray, pulls: ComplexArray) -> "RippleStep":
        """The low orders are the patterns' to set, so they are eliminated (Schur's complement)."""
        low, high = slice(tuning.PATTERN_ORDERS), slice(tuning.PATTERN_ORDERS, None)
        through_low = normal[high, low] @ np.linalg.pinv(normal[low, low])
        high_normal = normal[high, high] - through_low @ normal[low, high]
        return cls(row, high_normal, pulls[high] - through_low @ pulls[low])


def next_ripple(
    ripple: ComplexArray, steps: Sequence[RippleStep], modes: Modes
) -> tuple[ComplexArray, FloatArray]:
    """(channel, high order), and its covariance in each mode. An order that the board lacks shrinks away."""
    vectors = modes.shapes
    normal = sum(np.kron(vectors[step.row].T @ vectors[step.row], step.normal) for step in steps)
    pulls = sum(vectors[step.row].T @ (step.pulls + step.normal @ ripple[step.row].T).T for step in steps)
    sizes = np.full(ripple.shape[1], tuning.FIRST_RIPPLE_RAD**2)
    for _ in range(tuning.RIPPLE_LEARNING_STEPS):
        prior = np.outer(modes.spread, sizes)
        covariance = np.linalg.inv(normal + np.diag(1 / prior.ravel()))
        fitted = (covariance @ np.ravel(pulls)).reshape(prior.shape)
        determined = 1 - np.diag(covariance).real.reshape(prior.shape) / prior
        sizes = (power(fitted) / modes.spread[:, None]).sum(axis=0) / (np.abs(determined).sum(axis=0) + TINY)
        sizes = np.maximum(sizes, _LEAST_SIZE)
    return vectors @ fitted, np.einsum("mamb->mab", covariance.real.reshape(2 * prior.shape))


def next_own_errors(
    own: ComplexArray | float, rest: ComplexArray, noise: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Each channel's constant and delay beyond its antennas' terms, (order, channel); and their variances.

    `rest` is read on top of `own`, (order, observation, channel). `noise` is per observation.
    """
    weights = 1 / (noise + tuning.OWN_SCATTER_RAD**2)
    weights /= weights.sum()
    mean = weights @ rest
    scatter = (weights**2 @ power(rest - mean[:, None])).mean(axis=1)
    whole = own + mean
    kept = np.maximum(1 - scatter / (power(whole).mean(axis=1) + TINY), 0)
    return whole * kept[:, None], scatter * kept
