"""The reflector's own beam: one function of the TX-RX baseline across the line of sight, for the whole pan.

As the board turns, its baselines foreshorten. That parts the beam from the channels' own errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from labcal.arrays import ComplexArray, FloatArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.geometry.layout import ChannelLayout

_TERMS = np.arange(8)
# The terms of exp(-alpha b^2) are the powers of alpha, which is about one for a typical reflector.
_LEAST_ALPHA, _LARGEST_ALPHA, _ALPHA_MARGIN = 0.1, 2.0, 1.5
# Furniture is much the same from look to look, so all of them count for no more than this many.
_MOST_INDEPENDENT = 3
# A first guess of the beam is followed to this variance.
_GUESS_VARIANCE = 1e-4
_DIM = 0.03


@dataclass(frozen=True, eq=False)
class Beam:
    """h = sum of terms[n, order] (alpha (b^2 - its mean))^n / n!, for two orders along the chirp."""

    layout: ChannelLayout
    terms: ComplexArray

    @classmethod
    def like(cls, layout: ChannelLayout, direction: FloatArray, response: ComplexArray) -> "Beam":
        """From each channel's `response` in one direction."""
        point = cls(layout, np.outer(_TERMS == 0, (1, 0j)))
        shapes = point.shapes(direction[None])[0]
        response = response / response[np.abs(shapes[:, 1]).argmin()]
        weighted = shapes.T / _GUESS_VARIANCE
        return point.stepped(weighted @ shapes, np.outer(weighted @ (response - 1), (1, 0)))

    def shapes(self, directions: FloatArray) -> FloatArray:
        """(look, channel, term)."""
        baselines_m = self.layout.baselines_m
        squares_m2 = np.sum(baselines_m**2, axis=1)
        across_m2 = squares_m2 - squares_m2.mean() - (directions @ baselines_m.T) ** 2
        series = np.vander(tuning.REFLECTOR_ALPHA_PER_M2 * across_m2.ravel(), len(_TERMS), increasing=True)
        return np.asarray(series.reshape(*across_m2.shape, -1) / special.factorial(_TERMS))

    def entry_shifts(self, directions: FloatArray) -> ComplexArray:
        """Where each channel's rays enter the corner, as a mean change of direction; (look, channel, 3).

        A ray that enters at p leaves at -p, with the phase -k p . b / R. So <p> / R = (j / k) d log h / db.
        """
        shapes, baselines_m = self.shapes(directions), self.layout.baselines_m
        beams, slopes = shapes @ self.terms[:, 0], shapes[..., :-1] @ self.terms[1:, 0]
        per_m2 = tuning.REFLECTOR_ALPHA_PER_M2 * slopes * over(beams)
        across_m = baselines_m - (directions @ baselines_m.T)[..., None] * directions[:, None]
        return np.asarray(2j / self.layout.chirp.wavenumber_rad_per_m * per_m2[..., None] * across_m)

    def stepped(self, normal: ComplexArray, pulls: ComplexArray) -> "Beam":
        """By these normal equations. The first term stays, as a look's own level takes it."""
        alpha = min(_ALPHA_MARGIN * abs(self.terms[1, 0]), _LARGEST_ALPHA) or _LARGEST_ALPHA
        prior = np.diag(np.r_[_LARGEST_ALPHA, max(alpha, _LEAST_ALPHA) ** _TERMS[2:]] ** -2.0)
        step = np.linalg.solve(normal[1:, 1:] + prior, pulls[1:] - prior @ self.terms[1:])
        return replace(self, terms=np.r_[self.terms[:1], self.terms[1:] + step])


def over(beams: ComplexArray) -> ComplexArray:
    """1 / h, for (look, channel, ...). A channel that the beam leaves dim counts for less."""
    return np.asarray(
        beams.conj() / np.maximum(power(beams), _DIM * power(beams).mean(axis=1, keepdims=True))
    )


def next_beam(beam: Beam, slopes: ComplexArray, rest: ComplexArray, noise: FloatArray) -> Beam:
    """`slopes` is what each term does to the `rest` that no antenna explains, (look, channel, term or order).

    What all looks share may be the channels' own errors, and counts only as far as those are small.
    """
    weights = min(_MOST_INDEPENDENT / len(noise), 1) / (noise + tuning.OWN_SCATTER_RAD**2)
    both = np.concatenate([slopes, rest], axis=2)
    mean = np.tensordot(weights, both, 1) / weights.sum()
    apart = ((both - mean) * np.sqrt(weights)[:, None, None]).reshape(-1, both.shape[2])
    own_variance = power(mean[:, len(_TERMS)]).mean() + 1 / weights.sum()
    products = apart.conj().T @ apart + mean.conj().T @ mean / own_variance
    return beam.stepped(*np.split(products[: len(_TERMS)], [len(_TERMS)], axis=1))
