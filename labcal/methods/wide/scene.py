"""The scene that best explains a run, given the board; and what it leaves unexplained.

Z[bin, c, i] = d[i] sum over u of C[c, u] E[i, u] S[bin, u]. C holds a channel's pattern, place and detour,
and E the rail. The normal matrix of S is the element-wise product of a channel part and a rail part.
A cell at the elevation v changes C by the small factor 1 + v H[c, u], which the residual allows for.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, phasor, power
from labcal.methods.wide.aperture import Aperture
from labcal.methods.wide.terms import (
    BUMPS,
    ELEVATION,
    NEARNESS,
    direction_terms,
    elevation_terms,
    logs_along_chirp,
    nearness,
    nearness_terms,
)
from labcal.methods.wide.view import View

# Against the weight of one observation: small enough to fit the aperture's ends, which only one sees.
_RIDGE = 0.02
# No bin counts as fitting better than this share of its power, so that no one object sets d.
_LEAST_MISFIT = 1e-3


@dataclass(frozen=True, eq=False)
class SceneFit:
    """`scene` is S, and `beams` the residual as each channel's own aperture sorts it, (sine, bin, channel).

    `channels` holds C for each group of bins. `gain` is what a beam makes of a scene of unit power. Per stop
    come the step for log d, and the residual's and the model's power, each bin weighed by its residual.
    """

    scene: ComplexArray
    aperture: Aperture
    channels: list[ComplexArray]
    beams: ComplexArray
    gain: float
    stop_step: ComplexArray
    stop_residual: FloatArray
    stop_echo: FloatArray
    bin_residual: FloatArray
    bin_echo: FloatArray


def fit_scene(
    view: View,
    theta: ComplexArray,
    log_stops: ComplexArray,
    used: BoolArray,
    elevations: FloatArray,
    ghosts: ComplexArray | float,
) -> SceneFit:
    spectra = view.spectra(logs_along_chirp(theta, view.chirp.n_samples))
    spectra -= ghosts
    spectra[~used] = 0
    stops = np.exp(log_stops) * used
    aperture, rail = Aperture.of(view.by_stop, stops), (view.by_stop * stops[:, None]).astype(np.complex64)
    of_rail, (n_stops, n_bins, n_channels), n_sines = rail.conj().T @ rail, spectra.shape, len(view.sines)
    pattern = direction_terms(view.sines)[:, 1:] @ theta[:, 1 : BUMPS.stop].T
    per_nearness = nearness_terms(view.sines) @ theta[:, NEARNESS].T
    per_elevation = elevation_terms(view.sines) @ theta[:, ELEVATION].T

    scene = np.empty((n_bins, n_sines), np.complex64)
    beams = np.empty((n_sines, n_bins, n_channels), np.complex64)
    pull, residual_power, echo_power = np.empty((n_bins, n_stops), complex), *np.empty((2, n_bins, n_stops))
    by_group = []
    for group, range_m in view.groups:
        logs = pattern + nearness(np.array(range_m)) * per_nearness
        channels = phasor(logs.imag + view.by_channel_rad(range_m)) * np.exp(logs.real.astype(np.float32))
        by_group.append(channels)
        scene[group] = _solve_scene(aperture.to_directions(spectra[:, group]), channels, of_rail)
        lifted = channels * (per_elevation + 1j * np.outer(view.sines / range_m, view.bend_rad_m))
        cells = np.stack([scene[group].T, (scene[group] * elevations[group]).T], axis=-1)
        model = aperture.to_stops(cells @ np.stack([channels, lifted], axis=1, dtype=np.complex64))
        residual = spectra[:, group] - model
        np.multiply(aperture.to_directions(residual), channels.conj()[:, None], out=beams[:, group])
        pull[group] = np.vecdot(model, residual).T
        residual_power[group] = np.vecdot(residual, residual).real.T
        echo_power[group] = np.vecdot(model, model).real.T

    bin_residual = np.median(residual_power[:, used], axis=1)
    weights = 1 / (bin_residual + _LEAST_MISFIT * np.median(echo_power[:, used], axis=1) + TINY)
    stop_echo = weights @ echo_power + TINY
    return SceneFit(
        scene=scene,
        aperture=aperture,
        channels=by_group,
        beams=beams,
        gain=float(echo_power.sum() / (n_channels * power(scene).sum() + TINY)),
        stop_step=weights @ pull / stop_echo,
        stop_residual=weights @ residual_power,
        stop_echo=stop_echo,
        bin_residual=bin_residual / n_channels,
        bin_echo=np.median(echo_power[:, used], axis=1) / n_channels,
    )


def _solve_scene(sorted_by_rail: ComplexArray, channels: ComplexArray, of_rail: ComplexArray) -> ComplexArray:
    """S = ((C' C) o (E' E) + ridge)^-1 sum over c of conj(C) (Z conj(E))."""
    normal = (channels.conj() @ channels.T) * of_rail
    normal[np.diag_indices_from(normal)] += _RIDGE * len(normal)
    matched = np.vecdot(channels[:, None], sorted_by_rail)
    return np.asarray(
        linalg.cho_solve(linalg.cho_factor(normal.astype(complex), check_finite=False), matched).T
    )
