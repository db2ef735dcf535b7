"""Other objects at the reflector's range: each look's strongest are found and taken out, one by one.

They are sought in what no antenna's pattern explains, so that no pattern is taken for one.
"""

from dataclasses import replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, phasor
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.estimate.tables import PATTERN_SINES
from labcal.methods.wide.observe.pan.beam import Beam
from labcal.methods.wide.observe.pan.reading import EchoModel
from labcal.methods.wide.observe.pan.recording import Gated
from labcal.methods.wide.observe.pan.track import Scanner, Track, shared_factors
from labcal.model.echo import direction_of_sines

# An object of which less than this share of the power shows is too like a pattern to be taken out whole.
_LEAST_SHOWN = 0.05


def without_furniture(board: BoardModel, beam: Beam, gated: Gated, track: Track) -> Gated:
    layout, factors, scanner = board.layout, shared_factors(board, gated), Scanner(gated, track.range_m)
    # An object's height is unknown, so each row of channels has its own amplitude of it.
    rows = np.array([layout.on_line, *layout.rows_off_line], np.float32)
    row_means = rows.T @ (rows / rows.sum(axis=1, keepdims=True)) / (gated.window @ gated.window)
    bins_apart = scanner.offsets_m / layout.chirp.range_resolution_m
    harm = np.exp(-((bins_apart / tuning.FURNITURE_BINS) ** 2), dtype=np.float32)
    curves = board.orders.at(gated.along)
    logs = board.patterns.at(Locations.of(PATTERN_SINES)) @ board.modes.shapes.T
    patterns = (gated.window * np.exp(logs.mT @ curves.T)).astype(np.complex64)
    chirps = gated.chirps.copy()
    for block in gated.blocks():
        model = EchoModel(board, beam, gated.only(block), track.only(block))
        to_plain, from_plain = model.expected / factors, factors / model.expected
        left = model.beyond_antennas(model.left)
        for _ in range(tuning.MOST_FURNITURE):
            plain = left * to_plain
            cells = scanner.cells(plain) * harm[:, None, None]
            sines, offsets_m = scanner.places(cells, cells.max(axis=0).argmax(axis=1))
            echoes = gated.flawless(direction_of_sines(sines), track.range_m + offsets_m)
            echoes *= phasor(np.outer(offsets_m, gated.beat_rad_per_m))[:, None]
            echoes *= patterns[np.searchsorted(PATTERN_SINES, sines)]
            echoes *= (np.vecdot(echoes, plain) @ row_means)[..., None] * from_plain
            # Only a part of an object's echo shows here, and that tells the size of the whole.
            shown = model.beyond_antennas(echoes)
            size = _dot(shown, left) / (_dot(shown, shown) + _LEAST_SHOWN * _dot(echoes, echoes) + TINY)
            left -= size * shown
            chirps[block] -= size * echoes * model.expected
    return replace(gated, chirps=chirps)


def _dot(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """For each look, (look, 1, 1)."""
    return np.asarray(np.vecdot(first, second).sum(axis=1))[:, None, None]
