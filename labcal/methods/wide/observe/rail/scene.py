"""The scene that best explains a run, given the board; and what it leaves unexplained.

Z[stop, bin, c] = d[stop] sum over u of E[stop, u] C[u, c] (S[u, bin] + D[u, bin, c]).

E holds the rail, and C a channel's place, detour and level pattern. D is what the objects add by their
heights, their sizes and the patterns' detail. S comes from the line's channels alone, and its normal matrix
is the element-wise product of a channel part and a rail part. This is where wide spends its time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.ripple import RippleStep
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.geometry.trajectory import StopMisfit, Trajectory
from labcal.methods.wide.observe.rail.stop_sums import StopSums

# What the scene hides all but this share of cannot be read.
_LEAST_VISIBLE = 0.03
# A cell's noise is that of this many (sines, bins) around it, and at least this share of their echo.
_NEIGHBOURHOOD, _LEAST_MISFIT = (7, 9), 1e-3
# Neighbouring cells share their noise, and the window narrows the band: a sum is this much noisier for it.
_SHARED_NOISE = 2.5


@dataclass(frozen=True, eq=False)
class SceneFit:
    """`scene` is S. `beams` is the residual as each channel's own aperture sorts it, (sine, bin, channel).

    `echoes` is what the line's beams make of S on average, (sine, bin).
    `channels` holds C for each group of bins.
    The scene takes up part of any error of the line's channels; `reveal` undoes that, (channel, channel).
    """

    scene: ComplexArray
    channels: Sequence[ComplexArray]
    beams: ComplexArray
    echoes: ComplexArray
    reveal: FloatArray
    stops: StopMisfit
    bin_residual: FloatArray
    bin_echo: FloatArray


def fit_scene(
    aperture: Aperture,
    trajectory: Trajectory,
    spectra: ComplexArray,
    channels: Sequence[ComplexArray],
    added: ComplexArray | None,
) -> SceneFit:
    """`spectra` is Z, and `added` is D."""
    rail, weights, line = (
        trajectory.by_stop(aperture),
        trajectory.weights(aperture),
        aperture.on_line.astype(np.float32),
    )
    sorter = np.ascontiguousarray(rail.conj().T * weights)
    of_rail = sorter @ rail
    _, n_bins, n_channels = spectra.shape

    scene = np.empty((len(aperture.sines), n_bins), np.complex64)
    beams, echoes = np.empty((*scene.shape, n_channels), np.complex64), np.empty_like(scene)
    sums = StopSums(aperture, trajectory, rail)
    for (bins, _), own in zip(aperture.groups, channels, strict=True):
        plain = spectra[:, bins]
        if added is not None:
            plain = plain - _product(rail, added[:, bins] * own[:, None])
        summed = (_product(sorter, plain) @ (own.conj() * line)[..., None])[..., 0]
        factor = _normal_factor(own[:, aperture.on_line], of_rail)
        scene[:, bins] = linalg.cho_solve(factor, summed, check_finite=False)
        cells = scene[:, bins, None] * own[:, None]
        model = _product(rail, cells)
        residual = plain - model
        np.multiply(_product(sorter, residual), own.conj()[:, None], out=beams[:, bins])
        echoes[:, bins] = (summed - beams[:, bins] @ line) / line.sum()
        sums.add(bins, cells, model * line, residual * line)
        sums.add_channels(bins, spectra[:, bins], residual)

    return SceneFit(
        scene=scene,
        channels=channels,
        beams=beams,
        echoes=echoes,
        reveal=_reveal(channels[-1], aperture.on_line, of_rail, factor),
        stops=sums.misfit(),
        bin_residual=sums.bin_residual / line.sum(),
        bin_echo=sums.bin_echo / line.sum(),
    )


def _product(matrix: ComplexArray, values: ComplexArray) -> ComplexArray:
    """Over the first axis of `values`."""
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _normal_factor(channels: ComplexArray, of_rail: ComplexArray) -> tuple[ComplexArray, bool]:
    """Cholesky's, of (C' C) o (E' W E) + ridge."""
    normal = ((channels.conj() @ channels.T) * of_rail).astype(complex)
    normal[np.diag_indices_from(normal)] += tuning.SCENE_RIDGE * len(normal)
    factor, is_lower = linalg.cho_factor(normal, overwrite_a=True, check_finite=False)
    return factor, is_lower


def _reveal(
    channels: ComplexArray, on_line: BoolArray, of_rail: ComplexArray, factor: tuple[ComplexArray, bool]
) -> FloatArray:
    """The inverse of I - T' N^-1 T, where T holds each channel's pull on the scene for an echo from ahead."""
    ahead, line = len(of_rail) // 2, channels[:, on_line]
    pulls = line.conj() * of_rail[:, [ahead]] * line[ahead]
    pulls /= np.sqrt(of_rail[ahead, ahead].real * power(line[ahead]))
    hidden = (pulls.conj().T @ linalg.cho_solve(factor, pulls, check_finite=False)).real
    centring = np.eye(len(hidden)) - 1 / len(hidden)
    visible, vectors = np.linalg.eigh(centring @ (np.eye(len(hidden)) - hidden) @ centring)
    reveal = np.eye(len(on_line))
    reveal[np.ix_(on_line, on_line)] = centring @ (vectors / np.maximum(visible, _LEAST_VISIBLE)) @ vectors.T
    return reveal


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
    return RippleStep.of_all_orders(row, normal, pulls)
