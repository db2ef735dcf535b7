"""What a run's cells say of the terms: their weights, and the normal equations of each fold of range bins.

The weights decide the result. A double bounce looks like an object to the rail, but has the wrong
signature across TX and RX, so its cell keeps a large residual and drops out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, power
from labcal.methods.wide.aperture import tapered
from labcal.methods.wide.elevation import Elevations
from labcal.methods.wide.scene import SceneFit
from labcal.methods.wide.terms import (
    BAND_ORDERS,
    BASELINE,
    N_TERMS,
    Modes,
    band_terms,
    direction_terms,
    elevation_terms,
    nearness,
    nearness_terms,
)
from labcal.methods.wide.view import View

N_FOLDS = 8
# An object's echo fills a few bins, which must fall in one fold.
_FOLD_BINS = 6
# A residual misleads the fit only as far as it looks like an error of the antennas, so that part weighs most.
# The rest steadies the estimate on a board with few antennas.
_SHARE_IN_MODES = 0.9
# No cell counts as fitting better than this share of its power.
_LEAST_MISFIT = 1e-4
# A cell is trusted once it stands this far over its own residual, and over the strongest of its bin.
_OVER_RESIDUAL, _SIDELOBE_SHARE = 1.0, 3e-3


@dataclass(frozen=True, eq=False)
class Evidence:
    """Per fold: `information` (fold, term, term) and `gradient` (fold, channel, term).

    The mode along the baseline has its own pair, without the channel axis. `lit` is the information
    at each of `sines`, and `objects` marks one (bin, sine) cell of each separate object that counts.
    """

    information: ComplexArray
    gradient: ComplexArray
    baseline_information: ComplexArray
    baseline_gradient: ComplexArray
    sines: FloatArray
    lit: FloatArray
    objects: BoolArray

    @property
    def echo_sines(self) -> FloatArray:
        return np.asarray(self.sines[np.nonzero(self.objects)[1]])


def gather_evidence(view: View, fitted: SceneFit, elevations: Elevations, modes: Modes) -> Evidence:
    probe = tapered(fitted.scene)
    gain = float(fitted.gain * power(fitted.scene).sum() / max(power(probe).sum(), TINY))
    in_modes = fitted.beams @ modes.vectors.astype(np.complex64)
    misfit = _SHARE_IN_MODES * _mean_power(in_modes) + (1 - _SHARE_IN_MODES) * _mean_power(fitted.beams)
    echo = gain**2 * power(probe)
    trust = (
        echo / (echo + _OVER_RESIDUAL * misfit + _SIDELOBE_SHARE * echo.max(axis=1, keepdims=True) + TINY)
    ) ** 2
    around = ndimage.maximum_filter(echo, size=(3, 5))
    variance = misfit + _LEAST_MISFIT * around + TINY
    weights = trust * gain / variance
    # An error in an object's elevation bends its echo along the baseline, like an error of the board's.
    bend_rad = np.outer(1 / view.ranges_m, view.sines) * (modes.vectors[:, BASELINE] @ view.bend_rad_m)
    baseline_weights = trust * gain / (variance + around * (elevations.sigma * bend_rad) ** 2)

    probes, folds = _probes(view, probe, elevations.sines), view.bins // _FOLD_BINS % N_FOLDS
    information, gradient = _normal_equations(view, probes, weights, gain, fitted.beams, folds)
    baseline_information, baseline_gradient = _normal_equations(
        view, probes, baseline_weights, gain, in_modes[..., [BASELINE]], folds
    )
    objects = (echo == ndimage.maximum_filter(echo, size=(5, 9))) & (trust > 0.5)
    lit = np.sum(weights * gain * power(probe), axis=0)
    return Evidence(
        information,
        gradient,
        baseline_information,
        baseline_gradient[:, 0],
        view.sines,
        lit,
        objects,
    )


def _mean_power(residual: ComplexArray) -> FloatArray:
    """From (sine, bin, part) to (bin, sine): the mean over the parts and the neighbouring sines."""
    per_cell = np.vecdot(residual, residual).real.T / residual.shape[2]
    return np.asarray(ndimage.uniform_filter1d(per_cell, 3, axis=1))


def _probes(view: View, probe: ComplexArray, elevations: FloatArray) -> ComplexArray:
    """(bin, sine, probe): S, S times nearness, S times elevation, and FFT(L IFFT(S)) for each band term L."""
    whole = np.zeros((probe.shape[1], view.chirp.n_samples), np.complex64)
    whole[:, view.bins] = probe.T
    in_time = fft.ifft(whole)
    by_band = [
        fft.fft(in_time * term)[:, view.bins].T for term in band_terms(whole.shape[1]).T.astype(np.float32)
    ]
    by_place = probe, probe * nearness(view.ranges_m)[:, None], probe * elevations
    return np.stack([*by_place, *by_band], axis=-1, dtype=np.complex64)


def _normal_equations(
    view: View, probes: ComplexArray, weights: FloatArray, gain: float, beams: ComplexArray, folds: IntArray
) -> tuple[ComplexArray, ComplexArray]:
    """information = sum w conj(J) J and gradient = sum w conj(J) residual, with J = probe * shape(u)."""
    by_probe = [direction_terms(view.sines), nearness_terms(view.sines), elevation_terms(view.sines)]
    by_probe += [np.ones((len(view.sines), 1))] * BAND_ORDERS
    shapes = np.hstack(by_probe).astype(np.complex64)
    probe_of = np.repeat(np.arange(len(by_probe)), [own.shape[1] for own in by_probe])
    information = np.zeros((N_FOLDS, N_TERMS, N_TERMS), complex)
    gradient = np.zeros((N_FOLDS, beams.shape[2], N_TERMS), complex)
    for fold in np.unique(folds):
        bins = np.flatnonzero(folds == fold)
        own = probes[bins].transpose(1, 2, 0)
        weighted = np.ascontiguousarray(own.conj() * weights[bins].T[:, None], np.complex64)
        between = weighted @ np.ascontiguousarray(own.swapaxes(1, 2))  # (sine, probe, probe)
        pulls = weighted @ beams.take(bins, axis=1)  # (sine, probe, channel)
        for probe in range(probes.shape[2]):
            terms = probe_of == probe
            information[fold, terms] = gain * shapes[:, terms].T @ (between[:, probe, probe_of] * shapes)
            gradient[fold][:, terms] = pulls[:, probe].T @ shapes[:, terms]
    return information, gradient
