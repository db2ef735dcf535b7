"""The scene that best explains a run, given the board; and what it leaves unexplained.

Z[stop, bin, c] = d[stop] sum over u of E[stop, u] C[u, c] (S[u, bin] + D[u, bin, c]).

E holds the rail, and C a channel's place, detour and level pattern. D is what the objects add by their
heights, their sizes and the patterns' detail. S comes from the line's channels alone, and its normal matrix
is the element-wise product of a channel part and a rail part. This is where wide spends its time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from labcal.arrays import BoolArray, ComplexArray, FloatArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.stop_sums import StopSums
from labcal.methods.wide.track import StopMisfit, Track
from labcal.methods.wide.view import View

# What the scene hides all but this share of cannot be read.
_LEAST_VISIBLE = 0.03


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
    view: View,
    track: Track,
    spectra: ComplexArray,
    channels: Sequence[ComplexArray],
    added: ComplexArray | None,
) -> SceneFit:
    """`spectra` is Z, and `added` is D."""
    rail, weights, line = track.by_stop(view), track.weights(view), view.on_line.astype(np.float32)
    sorter = np.ascontiguousarray(rail.conj().T * weights)
    of_rail = sorter @ rail
    _, n_bins, n_channels = spectra.shape

    scene = np.empty((len(view.sines), n_bins), np.complex64)
    beams, echoes = np.empty((*scene.shape, n_channels), np.complex64), np.empty_like(scene)
    sums = StopSums(view, track, rail)
    for (bins, _), own in zip(view.groups, channels, strict=True):
        plain = spectra[:, bins]
        if added is not None:
            plain = plain - _product(rail, added[:, bins] * own[:, None])
        summed = (_product(sorter, plain) @ (own.conj() * line)[..., None])[..., 0]
        factor = _normal_factor(own[:, view.on_line], of_rail)
        scene[:, bins] = linalg.cho_solve(factor, summed, check_finite=False)
        cells = scene[:, bins, None] * own[:, None]
        model = _product(rail, cells)
        residual = plain - model
        np.multiply(_product(sorter, residual), own.conj()[:, None], out=beams[:, bins])
        echoes[:, bins] = (summed - beams[:, bins] @ line) / line.sum()
        sums.add(bins, cells, model * line, residual * line)

    return SceneFit(
        scene=scene,
        channels=channels,
        beams=beams,
        echoes=echoes,
        reveal=_reveal(channels[-1], view.on_line, of_rail, factor),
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
