"""All that a board's antennas do to an echo that depends on where the echo comes from."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray, phasor
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.detail import REFERENCE_RANGE_M, PatternDetail, nearness_per_m
from labcal.model.echo import directions_of
from labcal.model.forward import NEAREST_ECHO_M
from labcal.model.geometry import AntennaArray

_PARALLAX_RANGE_M = 2.0


@dataclass(frozen=True)
class Directivity:
    """patterns(u) + detail(u, v, f) + nearness(range) * near_patterns(u). What is absent counts as zero."""

    shape: tuple[int, int]
    patterns: AntennaCurves | None = None
    detail: PatternDetail | None = None
    near_patterns: AntennaCurves | None = None

    def antenna_logs(
        self, directions: FloatArray, frequencies_hz: FloatArray, range_m: ArrayLike | None = None
    ) -> ComplexArray:
        """(TX then RX, direction, frequency). There is one range, one per direction, or the tables' own.

        No sweep sees the nearest objects, so `near_patterns` are not carried any further than it does.
        """
        sines, up_sines = directions[:, 0], directions[:, 1]
        level = np.zeros((len(directions), sum(self.shape)), complex)
        if self.patterns:
            level += self.patterns.antenna_logs(sines)
        if self.near_patterns and range_m is not None:
            nearness = nearness_per_m(np.maximum(range_m, NEAREST_ECHO_M))
            level += nearness[..., None] * self.near_patterns.antenna_logs(sines)
        if not self.detail:
            return np.repeat(level.T[..., None], len(frequencies_hz), axis=2)
        # Lagrange's weights sum to one, so the level part may be added at the nodes.
        at_nodes = self.detail.at_nodes(sines, up_sines).swapaxes(0, 1) + level[..., None]
        logs = at_nodes.reshape(-1, at_nodes.shape[2]) @ self.detail.frequency_weights(frequencies_hz).T
        return np.asarray(logs.reshape(*level.shape, len(frequencies_hz)).swapaxes(0, 1))

    def at(
        self, directions: FloatArray, frequencies_hz: FloatArray, range_m: ArrayLike | None = None
    ) -> ComplexArray:
        """Each channel's factor, (tx, rx, direction, frequency), in single precision."""
        logs = self.antenna_logs(directions, frequencies_hz, range_m)
        factors = np.exp(logs.real, dtype=np.float32) * phasor(logs.imag)
        return np.asarray(factors[: self.shape[0], None] * factors[self.shape[0] :])


def with_parallax(
    directivity: Directivity, array: AntennaArray, frequencies_hz: FloatArray
) -> AntennaCurves | None:
    """The near patterns, plus what follows from the far ones: each antenna sees a near target its own way.

    On a cascade at 1.5 m, that is up to 2 degrees from the origin's view. The frequencies are averaged.
    """
    if not (patterns := directivity.patterns):
        return directivity.near_patterns
    far, level = replace(directivity, near_patterns=None), directions_of(np.degrees(np.arcsin(patterns.axis)))

    def seen(antenna: int, place_m: FloatArray, range_m: float) -> ComplexArray:
        toward_m = range_m * level - place_m
        own = toward_m / np.linalg.norm(toward_m, axis=1, keepdims=True)
        return np.asarray(far.antenna_logs(own, frequencies_hz)[antenna].mean(axis=1))

    places_m = enumerate(np.r_[array.tx_m, array.rx_m])
    changes = np.array([seen(*one, _PARALLAX_RANGE_M) - seen(*one, REFERENCE_RANGE_M) for one in places_m])
    changes /= nearness_per_m(_PARALLAX_RANGE_M)
    if near := directivity.near_patterns:
        changes += [np.interp(patterns.axis, near.axis, curve) for curve in (*near.tx, *near.rx)]
    return AntennaCurves(patterns.axis, *np.split(changes, [len(array.tx_m)]))
