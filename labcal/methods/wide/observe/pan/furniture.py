"""Other objects at the reflector's range: each look's strongest are found and taken out, one by one.

They are sought in what no antenna's pattern explains, so that no pattern is taken for one.
"""

import numpy as np

from labcal.arrays import TINY, ComplexArray, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.estimate.tables import PATTERN_SINES
from labcal.methods.wide.observe.pan.reading import EchoModel
from labcal.methods.wide.observe.pan.recording import Gated
from labcal.methods.wide.observe.pan.track import Scanner, shared_factors
from labcal.model.echo import direction_of_sines

# An object of which less than this share of the power shows is too like a pattern to be taken out whole.
_LEAST_SHOWN = 0.05


class FurnitureFinder:
    def __init__(self, board: BoardModel, gated: Gated, range_m: float) -> None:
        self._gated, self._range_m, layout = gated, range_m, board.layout
        self._factors, self._scanner = shared_factors(board, gated), Scanner(gated, range_m)
        # An object's height is unknown, so each row of channels has its own amplitude of it.
        rows = np.array([layout.on_line, *layout.rows_off_line], np.float32)
        self._row_means = rows.T @ (rows / rows.sum(axis=1, keepdims=True))
        bins_apart = self._scanner.offsets_m / layout.chirp.range_resolution_m
        self._harm = np.exp(-((bins_apart / tuning.FURNITURE_BINS) ** 2), dtype=np.float32)[:, None, None]
        logs = board.patterns.at(Locations.of(PATTERN_SINES)) @ board.modes.shapes.T
        patterns = gated.window * np.exp(logs.mT @ board.orders.at(gated.along).T)
        self._patterns = patterns.astype(np.complex64)

    def echoes_in(self, model: EchoModel) -> ComplexArray:
        """In the terms of the model's `left`."""
        to_plain, from_plain = model.expected / self._factors, self._factors / model.expected
        left, found = model.beyond_antennas(model.left), np.zeros_like(model.left)
        for _ in range(tuning.MOST_FURNITURE):
            echoes = self._strongest(left * to_plain) * from_plain
            # Only a part of an object's echo shows here, and that tells the size of the whole.
            shown, whole = model.beyond_antennas(echoes), _dot(echoes, echoes).real
            size = _dot(shown, left) / (_dot(shown, shown) + _LEAST_SHOWN * whole + TINY)
            left -= size * shown
            found += size * echoes
            shares = (power(size) * whole).ravel() / (model.levels * left.shape[1])
            if np.median(shares) < tuning.FAINTEST_FURNITURE:
                break
        return np.asarray(found)

    def _strongest(self, chirps: ComplexArray) -> ComplexArray:
        """Each look's most harmful object, but for its size."""
        cells = self._scanner.cells(chirps) * self._harm
        sines, offsets_m = self._scanner.places(cells, cells.max(axis=0).argmax(axis=1))
        echoes = self._gated.flawless(direction_of_sines(sines), self._range_m, offsets_m)
        echoes *= self._patterns[np.searchsorted(PATTERN_SINES, sines)]
        return np.asarray(echoes * (np.vecdot(echoes, chirps) @ self._row_means)[..., None])


def _dot(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """For each look, (look, 1, 1)."""
    return np.asarray(np.vecdot(first, second).sum(axis=1))[:, None, None]
