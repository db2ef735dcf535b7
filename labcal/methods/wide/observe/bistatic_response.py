"""From each channel's reading of an object to each antenna's, with the object's own beam taken out.

A corner reflector, a wall's edge or a double bounce falls or turns with the TX-RX baseline b, and does so
alike for b and -b. So ratio = h(b^2) exp(TX term + RX term). What is no such sum in h tells all of h.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from labcal.arrays import TINY, ComplexArray, FloatArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.basis import Modes

_PASSES = 2
# No reading counts as better than this variance, which keeps the equations sound on noise-free data.
_LEAST_NOISE = 1e-8
# An antenna's term beyond this size is no pattern, and cannot be read linearly.
_MAX_TERM = 1.0
# The higher terms of exp(-alpha b^2) may be as large as this many times the object's own alpha makes them.
_ALPHA_MARGIN = 2.0


@dataclass(frozen=True, eq=False)
class BistaticSplit:
    """`logs` is (object, node, mode), and `beams` is h, (object, node, channel).

    `rest` is what neither explains, and `misfit` its variance, (object, channel). `dilution` is how much
    noisier each mode is read for the sake of h, (object, mode).
    """

    logs: ComplexArray
    beams: ComplexArray
    rest: ComplexArray
    misfit: FloatArray
    dilution: FloatArray


def split_ratios(
    ratios: ComplexArray, noise: FloatArray, baselines_m: FloatArray, modes: Modes
) -> BistaticSplit:
    """`ratios` is (object, node, channel), already near one; `noise` is each object's variance.

    With h = shapes terms, a power series in b^2, each pass is one Gauss-Newton step under Gaussian priors:

    ratios exp(-modes logs) = shapes terms + h modes (step of the logs) + rest
    """
    squares_m2, orders = np.sum(baselines_m**2, axis=1), np.arange(tuning.BASELINE_ORDERS)
    # In these units a typical reflector's terms are all about one.
    shapes = (tuning.REFLECTOR_ALPHA_PER_M2 * (squares_m2 - squares_m2.mean()))[:, None] ** orders
    shapes = shapes / special.factorial(orders)
    n_objects, n_modes = len(ratios), len(modes.spread)
    noise = np.maximum(noise, _LEAST_NOISE)[:, None]
    by_channel = ratios.swapaxes(1, 2)

    # First the beam alone, then both together, with priors that suit the beam that was found.
    prior = np.ones((n_objects, len(orders)))
    terms = np.linalg.solve(shapes.T @ shapes + _diagonal(noise / prior), shapes.T @ by_channel)
    logs = np.zeros((n_objects, n_modes, ratios.shape[1]), complex)
    for _ in range(_PASSES):
        mean = terms.mean(axis=2)
        own_alpha = _ALPHA_MARGIN * np.abs(mean[:, [1]]) / (np.abs(mean[:, [0]]) + TINY)
        prior[:, 2:] = np.minimum(own_alpha, _ALPHA_MARGIN) ** (2 * orders[2:]) + TINY
        design = np.concatenate(
            [
                (mean @ shapes.T)[..., None] * modes.shapes,
                np.broadcast_to(shapes, (n_objects, *shapes.shape)),
            ],
            axis=2,
        )
        ridge = np.c_[noise / (_MAX_TERM**2 * modes.spread), noise / prior]
        inverse = np.linalg.inv(design.conj().swapaxes(1, 2) @ design + _diagonal(ridge))
        flat = by_channel * np.exp(-modes.shapes @ logs)
        solution = inverse @ (design.conj().swapaxes(1, 2) @ flat)
        logs, terms = (
            modes.vectors.T @ _bounded(modes.shapes @ (logs + solution[:, :n_modes])),
            solution[:, n_modes:],
        )
    rest = flat - design @ solution
    shared = _shared_fall(terms, shapes[:, 1], noise[:, 0], modes)
    terms[:, 1] -= shared * terms[:, 0]
    by_mode = modes.vectors.T @ shapes[:, 1]
    logs += shared * by_mode[:, None]
    rest += shared * (shapes[:, 1] - modes.vectors @ by_mode)[:, None]
    return BistaticSplit(
        logs=logs.swapaxes(1, 2),
        beams=1 + _bounded(shapes @ terms - 1).swapaxes(1, 2),
        rest=rest.swapaxes(1, 2),
        misfit=power(rest.mean(axis=2)),
        dilution=np.einsum("omm->om", inverse).real[:, :n_modes],
    )


def _shared_fall(terms: ComplexArray, shape: FloatArray, noise: FloatArray, modes: Modes) -> complex:
    """The fall with b^2 that the typical object shows, if it is small enough to be the channels' own errors.

    Those are no sum of antennas' terms either, so they read as a beam that all objects have alike.
    """
    falls = terms[:, 1].mean(axis=1) / (terms[:, 0].mean(axis=1) + TINY)
    weights = 1 / (noise + tuning.OWN_SCATTER_RAD**2)
    real, imaginary = (
        np.quantile(part, 0.5, weights=weights, method="inverted_cdf") for part in (falls.real, falls.imag)
    )
    typical = complex(real, imaginary)
    size = abs(typical) * np.linalg.norm(shape - modes.vectors @ (modes.vectors.T @ shape))
    return typical if size < tuning.MOST_OWN_RAD else 0j


def _diagonal(rows: FloatArray) -> FloatArray:
    return np.asarray(rows[..., None] * np.eye(rows.shape[-1]))


def _bounded(by_channel: ComplexArray) -> ComplexArray:
    largest = np.abs(by_channel).max(axis=1, keepdims=True)
    return np.asarray(by_channel * _MAX_TERM / np.maximum(largest, _MAX_TERM))
