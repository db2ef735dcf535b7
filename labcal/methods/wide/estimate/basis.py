"""The basis of a response: its orders along the chirp, and the modes in which channels may differ."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from labcal.arrays import BoolArray, FloatArray, IntArray
from labcal.methods.wide.geometry.layout import ChannelLayout, window_of
from labcal.methods.wide.tuning import BAND_ORDERS, PATTERN_ORDERS
from labcal.model.channels import antennas_of
from labcal.model.chirp import Chirp

_LEAST_SIZE = 1e-6


@dataclass(frozen=True, eq=False)
class Orders:
    """Polynomials over the chirp, which runs from -1 to 1. `curves` is (sample, order), and starts with 1.

    The first few are a pattern's. They are orthonormal under the window, so that each is read apart.
    The rest hold an antenna's finer ripple, which is the same in all directions.
    A pattern's orders are also given by its values at the `nodes`: values = `at_nodes` @ orders.
    """

    in_legendre: FloatArray
    curves: FloatArray
    nodes: FloatArray
    frequency_ratios: FloatArray

    @classmethod
    def of(cls, chirp: Chirp) -> "Orders":
        along = np.linspace(-1, 1, chirp.n_samples)
        plain, weights = legendre.legvander(along, BAND_ORDERS - 1), window_of(chirp) ** 2
        gram = plain.T * (weights / weights.sum()) @ plain
        low, high = slice(0, PATTERN_ORDERS), slice(PATTERN_ORDERS, None)
        in_legendre = np.eye(BAND_ORDERS)
        in_legendre[low, low] = np.linalg.inv(np.linalg.cholesky(gram[low, low])).T
        in_legendre[low, high] = -np.linalg.solve(gram[low, low], gram[low, high])
        # The roots of the next order are Gauss's nodes, whose errors are independent.
        nodes = legendre.legroots(in_legendre[: PATTERN_ORDERS + 1, PATTERN_ORDERS]).real
        frequencies_hz = np.interp(nodes, along, chirp.frequencies_hz)
        return cls(in_legendre, plain @ in_legendre, nodes, frequencies_hz / chirp.reference_frequency_hz)

    def at(self, along: FloatArray, n_orders: int = PATTERN_ORDERS) -> FloatArray:
        """The first orders at these places in the chirp, (place, order)."""
        return np.asarray(legendre.legvander(along, BAND_ORDERS - 1) @ self.in_legendre[:, :n_orders])

    @property
    def at_nodes(self) -> FloatArray:
        return self.at(self.nodes)

    @property
    def from_nodes(self) -> FloatArray:
        return np.asarray(np.linalg.inv(self.at_nodes))


@dataclass(frozen=True, eq=False)
class Modes:
    """Orthonormal (channel, mode) vectors that span one term per antenna, less what all channels share.

    `shapes` are the same less their mean on the line, so that a change of them leaves the scene alone.
    A term of unit variance per antenna has the variance `spread` in each mode. `height` is the mode that an
    object's elevation moves, and `tilt` the one that its azimuth moves, where the array has them.
    `off_line` marks the modes of the antennas that no channel of the line uses.
    """

    vectors: FloatArray
    shapes: FloatArray
    spread: FloatArray
    off_line: BoolArray
    height: int | None
    tilt: int | None

    @classmethod
    def of(cls, layout: ChannelLayout) -> "Modes":
        antennas = antennas_of(layout.live)
        vectors = np.full((len(antennas), 1), len(antennas) ** -0.5)
        vectors, heights = _extended(vectors, layout.midpoints_m[:, [1]] / layout.chirp.wavelength_m)
        vectors, others = _extended(vectors, antennas[:, ~antennas[layout.on_line].any(axis=0)])
        vectors, tilts = _extended(vectors, layout.midpoints_m[:, [0]] / layout.chirp.wavelength_m)
        vectors, _ = _extended(vectors, layout.baselines_m[:, [0]] / layout.chirp.wavelength_m)
        vectors = _extended(vectors, antennas)[0][:, 1:]
        return cls(
            vectors,
            shapes=vectors - vectors[layout.on_line].mean(axis=0),
            spread=np.sum((vectors.T @ antennas) ** 2, axis=1),
            off_line=np.arange(vectors.shape[1]) < heights + others,
            height=0 if heights else None,
            tilt=heights + others if tilts else None,
        )

    @property
    def shaping(self) -> BoolArray:
        """The line's modes that shape a beam. The tilt only points it."""
        return np.asarray(~self.off_line & (np.arange(len(self.spread)) != self.tilt))

    @property
    def classes(self) -> list[IntArray]:
        """The line's modes, and the others, which also suffer where an object's height is in doubt."""
        return [np.flatnonzero(kept) for kept in (~self.off_line, self.off_line) if kept.any()]


def _extended(vectors: FloatArray, columns: FloatArray) -> tuple[FloatArray, int]:
    """With the part of `columns` that they do not span yet; and how many vectors that adds."""
    added, sizes, _ = np.linalg.svd(columns - vectors @ (vectors.T @ columns), full_matrices=False)
    added = added[:, sizes > _LEAST_SIZE]
    return np.c_[vectors, added], added.shape[1]
