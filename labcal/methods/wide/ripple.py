"""What the channels do alike in all directions and the patterns cannot hold: fine ripple, and own errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.scene import SceneFit
from labcal.methods.wide.terms import Modes

# A cell's noise is that of this many (sines, bins) around it, and at least this share of their echo.
_NEIGHBOURHOOD, _LEAST_MISFIT = (7, 9), 1e-3
# Neighbouring cells share their noise, and the window narrows the band: a sum is this much noisier for it.
_SHARED_NOISE = 2.5
_LEAST_SIZE = 1e-10


@dataclass(frozen=True, eq=False)
class RippleStep:
    """Normal equations for the high orders of one row of channels: (order, order) and (order, channel)."""

    row: BoolArray
    normal: ComplexArray
    pulls: ComplexArray


def read_ripple(fitted: SceneFit, probes: ComplexArray, row: BoolArray) -> RippleStep:
    """Pooled over all cells, as a high order spreads an object over more bins than it owns.

    `probes` are those of the scene as this row sees it.
    """
    beams = fitted.beams.compress(row, axis=-1)
    around = np.vecdot(beams, beams).real / row.sum() + _LEAST_MISFIT * power(fitted.echoes)
    around = np.abs(ndimage.uniform_filter(around, _NEIGHBOURHOOD)).ravel()
    gain = np.abs(np.vdot(fitted.scene, fitted.echoes)) / (power(fitted.scene).sum() + TINY)
    design = gain * probes.reshape(len(around), -1)
    weighted = design.conj().T / (_SHARED_NOISE * around + TINY)
    normal = weighted @ design
    pulls = weighted.astype(beams.dtype) @ beams.reshape(len(around), -1) @ fitted.reveal[np.ix_(row, row)]
    # The low orders are the patterns' to set. Here they are eliminated.
    low, high = slice(tuning.PATTERN_ORDERS), slice(tuning.PATTERN_ORDERS, None)
    through_low = normal[high, low] @ np.linalg.pinv(normal[low, low])
    return RippleStep(
        row, normal[high, high] - through_low @ normal[low, high], pulls[high] - through_low @ pulls[low]
    )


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
    own: ComplexArray, rest: ComplexArray, noise: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Each channel's constant and delay beyond its antennas' terms, (order, channel); and their variances.

    `rest` is what the objects read on top of `own`, (order, object, channel). `noise` is per object.
    """
    weights = 1 / (noise + tuning.OWN_SCATTER_RAD**2)
    weights /= weights.sum()
    mean = weights @ rest
    scatter = (weights**2 @ power(rest - mean[:, None])).mean(axis=1)
    whole = own + mean
    kept = np.maximum(1 - scatter / (power(whole).mean(axis=1) + TINY), 0)
    return whole * kept[:, None], scatter * kept
