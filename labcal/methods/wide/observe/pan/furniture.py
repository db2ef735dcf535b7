"""Other objects at the reflector's range: each look's strongest are found and taken out, one by one.

They are sought in what no antenna's pattern explains, so that no pattern is taken for one.
"""

from dataclasses import replace

import numpy as np

from labcal.arrays import phasor
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.observe.pan.beam import Beam
from labcal.methods.wide.observe.pan.reading import EchoModel
from labcal.methods.wide.observe.pan.recording import Gated
from labcal.methods.wide.observe.pan.track import Scanner, Track, shared_factors
from labcal.model.echo import direction_of_sines


def without_furniture(board: BoardModel, beam: Beam, gated: Gated, track: Track) -> Gated:
    layout, factors, scanner = board.layout, shared_factors(board, gated), Scanner(gated, track.range_m)
    # An object's height is unknown, so each row of channels has its own amplitude of it.
    rows = np.array([layout.on_line, *layout.rows_off_line], np.float32)
    row_means = rows.T @ (rows / rows.sum(axis=1, keepdims=True)) / (gated.window @ gated.window)
    bins_apart = scanner.offsets_m / layout.chirp.range_resolution_m
    harm = np.exp(-((bins_apart / tuning.FURNITURE_BINS) ** 2), dtype=np.float32)
    chirps = gated.chirps.copy()
    for block in gated.blocks():
        model = EchoModel(board, beam, gated.only(block), track.only(block))
        to_plain, left = model.expected / factors, model.left.copy()
        from_plain = 1 / to_plain
        for _ in range(tuning.MOST_FURNITURE):
            plain = model.beyond_antennas(left) * to_plain
            cells = scanner.cells(plain) * harm[:, None, None]
            sines, offsets_m = scanner.places(cells, cells.max(axis=0).argmax(axis=1))
            echoes = gated.flawless(direction_of_sines(sines), track.range_m + offsets_m)
            echoes *= (gated.window * phasor(np.outer(offsets_m, gated.beat_rad_per_m)))[:, None]
            left -= (np.vecdot(echoes, plain) @ row_means)[..., None] * echoes * from_plain
        chirps[block] -= (model.left - left) * model.expected
    return replace(gated, chirps=chirps)
