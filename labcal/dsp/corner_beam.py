"""A corner reflector's narrow beam, from the capture that it spoils.

What enters a corner at p on one side of its axis leaves at -p. So a channel whose antennas are b apart,
across the line of sight, gets a point's echo times the mean over the aperture of exp(j k (p^2 - p.b) / R).
For a small aperture of side s that is exp(-(k s b / R)^2 / 24). A board's own errors are a TX term plus an
RX term, but b^2 also holds -2 x_tx x_rx. That part gives the size, and the size gives the whole beam.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j0, stdtrit

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, power
from labcal.model.channels import antennas_of
from labcal.model.chirp import Chirp
from labcal.model.geometry import AntennaArray

# Sides that are tried, in units of sqrt(wavelength range). Larger corners all look alike.
_SIDES = np.linspace(0, 2.5, 51)
_FINE_STEPS = np.linspace(-1, 1, 21)
_ACROSS_APERTURE = (np.arange(32) + 0.5) / 32
# The rest of the limits are shares of k / 4R, the curvature of a very large corner's phase.
# Real: plates that are not quite square to each other add a curvature of their own, of about this much.
_CURVATURE_SIGMA = 0.15
# An array that cannot measure a curvature this finely, such as a single chip's, cannot tell a size.
_COARSEST_CURVATURE = 0.15
# Real: the cleanest boards leave this much outside TX + RX terms.
_LEAST_SCATTER_RAD = math.radians(0.3)
_FALSE_ALARM_RATE = 1e-3

Aperture = Callable[[FloatArray, FloatArray], ComplexArray]


@dataclass(frozen=True, eq=False)
class CornerBeam:
    """`response` is (tx, rx): what each channel got, over what a point would have given. Divide by it.

    `side_m` is the side of a square of the aperture's area.
    """

    side_m: float
    response: ComplexArray

    @property
    def span_db(self) -> float:
        """From the channel that it favours most to the one that it favours least."""
        return float(np.ptp(20 * np.log10(np.abs(self.response))))

    @property
    def description(self) -> str:
        return (
            f"The echo has the narrow beam of a corner reflector about {self.side_m * 100:.0f} cm across. "
            f"That changed the gains by up to {self.span_db:.1f} dB, and was taken out."
        )


def fit_corner_beam(
    amplitudes: ComplexArray, array: AntennaArray, chirp: Chirp, target_m: FloatArray
) -> CornerBeam | None:
    """The beam in one echo's (tx, rx) `amplitudes`. None if they look like a point's, or cannot tell.

    They may be raw or corrected, and steered or not, as all of that is TX and RX terms. Zero or NaN marks
    a channel as unknown. `target_m` is needed only roughly.
    """
    known = np.abs(amplitudes) > 0
    if not known.any():
        return None
    range_m = float(np.linalg.norm(target_m))
    fresnel_m = math.sqrt(chirp.wavelength_m * range_m)
    baselines = _across_sight(array.baseline_m, target_m / range_m) / fresnel_m
    fit = _BeamFit(np.where(known, amplitudes, 0), known, baselines)
    if fit.n_spare < 1:
        return None
    trials = [fit.best_size(aperture) for aperture in (_round, _square)]
    scatter = max(min(trial.misfit for trial in trials) / fit.n_spare, _LEAST_SCATTER_RAD**2)
    if scatter > _COARSEST_CURVATURE**2 * power(fit.cross_term).sum():
        return None
    best = min(trials, key=lambda trial: trial.misfit)
    point = fit.best_of(_round, np.zeros(1))
    if point.misfit - best.misfit < stdtrit(fit.n_spare, _FALSE_ALARM_RATE) ** 2 * scatter:
        return None
    return CornerBeam(best.side * fresnel_m, best.response)


def _across_sight(baselines_m: FloatArray, sight: FloatArray) -> FloatArray:
    """Their level and upright parts as the target sees them, (tx, rx, 2)."""
    level = np.cross((0, 1, 0), sight) / np.linalg.norm(sight[::2])
    return np.asarray(baselines_m @ np.c_[level, np.cross(sight, level)])


def _square(sides: FloatArray, baselines: FloatArray) -> ComplexArray:
    """(side, tx, rx). In units of sqrt(wavelength range), k / R is 2 pi."""
    p = np.outer(sides / 2, _ACROSS_APERTURE)[:, None, None, None]
    each_way = np.exp(2j * np.pi * p**2) * np.cos(2 * np.pi * p * baselines[..., None])
    return np.asarray(each_way.mean(axis=-1).prod(axis=-1))


def _round(sides: FloatArray, baselines: FloatArray) -> ComplexArray:
    """A disc of the same area, in rings. A trihedral's aperture is a hexagon, which is close to it."""
    p = np.outer(sides, np.sqrt(_ACROSS_APERTURE / np.pi))[:, None, None]
    apart = np.linalg.norm(baselines, axis=-1, keepdims=True)
    return np.asarray((np.exp(2j * np.pi * p**2) * j0(2 * np.pi * p * apart)).mean(axis=-1))


class _Trial(NamedTuple):
    misfit: float
    side: float
    response: ComplexArray


class _BeamFit:
    """Least squares on the logarithms, over what is no TX term and no RX term."""

    def __init__(self, amplitudes: ComplexArray, known: BoolArray, baselines: FloatArray) -> None:
        self._amplitudes, self._known, self._baselines = amplitudes, known, baselines
        antennas = antennas_of(known)
        self._beyond_terms = np.eye(len(antennas)) - antennas @ np.linalg.pinv(antennas)
        self._curve_rad = -np.pi / 2 * np.sum(baselines**2, axis=-1)  # -k b^2 / 4R
        self.cross_term = self._beyond_terms @ self._curve_rad[known]
        self.n_spare = 2 * round(np.trace(self._beyond_terms)) - 2

    def best_size(self, aperture: Aperture) -> _Trial:
        rough = self.best_of(aperture, _SIDES)
        return self.best_of(aperture, np.abs(rough.side + _SIDES[1] * _FINE_STEPS))

    def best_of(self, aperture: Aperture, sides: FloatArray) -> _Trial:
        beams = aperture(sides, self._baselines)
        left = self._logs_beyond_terms(self._amplitudes / beams)
        # The curvature has a Gaussian prior, which weighs more where the data scatter more.
        prior = power(left).sum(axis=1).min() / self.n_spare / _CURVATURE_SIGMA**2
        curvatures = left.imag @ self.cross_term / (power(self.cross_term).sum() + prior + TINY)
        misfits = power(left - 1j * np.outer(curvatures, self.cross_term)).sum(axis=1) + prior * curvatures**2
        best = misfits.argmin()
        response = beams[best] * np.exp(1j * curvatures[best] * self._curve_rad)
        return _Trial(float(misfits[best]), float(sides[best]), response / np.abs(response).max())

    def _logs_beyond_terms(self, tables: ComplexArray) -> ComplexArray:
        """(trial, known channel). The leading singular vectors unwrap the phases."""
        of_tx, _, of_rx = np.linalg.svd(self._known * np.exp(1j * np.angle(tables)), full_matrices=False)
        unwrapped = tables * (of_tx[:, :, :1] * of_rx[:, :1]).conj()
        return np.asarray(np.log(unwrapped[:, self._known]) @ self._beyond_terms)
