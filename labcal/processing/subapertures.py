"""Cutting an aperture into pieces whose images need few pixels, yet not so many that merging them is dear."""

import math
from dataclasses import dataclass

import numpy as np

from labcal.arrays import FloatArray, IntArray
from labcal.model.chirp import Chirp
from labcal.processing.coarse_grid import Grid, lines_needed

# Costs, in units of one channel at one pixel: an antenna's leg, merging a pixel, and a call of the kernel.
_LEG_COST, _MERGING_COST, _CALL_COST = 1.5, 15.0, 30_000.0
_LEAST_STOPS, _MOST_PIECES = 8, 512


@dataclass(frozen=True, eq=False)
class Subapertures:
    """One for each group of stops, of TX and of RX. `places_m` hold each of the three as (n, 3)."""

    places_m: tuple[FloatArray, FloatArray, FloatArray]
    counts: tuple[int, ...] = (1, 1, 1)

    @property
    def groups(self) -> list[list[IntArray]]:
        """Neighbours along the direction in which the stops, the TX or the RX spread most."""
        return [
            np.array_split(np.argsort(places_m[:, np.ptp(places_m, axis=0).argmax()], kind="stable"), count)
            for places_m, count in zip(self.places_m, self.counts, strict=True)
        ]

    def boxes_m(self) -> tuple[FloatArray, FloatArray]:
        """Around the TX and around the RX: (group of stops, group of antennas, low and high, 3)."""
        stops_m, tx_m, rx_m = (
            np.array([(places_m[group].min(axis=0), places_m[group].max(axis=0)) for group in groups])
            for places_m, groups in zip(self.places_m, self.groups, strict=True)
        )
        return stops_m[:, None] + tx_m, stops_m[:, None] + rx_m

    def cheapest(self, grid: Grid, chirp: Chirp) -> "Subapertures":
        """Halves the groups of stops, TX or RX for as long as that saves work."""
        n_stops, n_tx, n_rx = map(len, self.places_m)
        best, least = self, self._cost(grid, chirp)
        while math.prod(best.counts) < _MOST_PIECES:
            finer = [
                Subapertures(self.places_m, (*best.counts[:side], 2 * count, *best.counts[side + 1 :]))
                for side, (count, most) in enumerate(
                    zip(best.counts, (n_stops // _LEAST_STOPS, n_tx, n_rx), strict=True)
                )
                if 2 * count <= most
            ]
            costs = [one._cost(grid, chirp) for one in finer]
            if min(costs, default=least) >= least:
                break
            best, least = finer[int(np.argmin(costs))], min(costs)
        return best

    def _cost(self, grid: Grid, chirp: Chirp) -> float:
        (n_stops, n_tx, n_rx), (_, tx_groups, rx_groups) = map(len, self.places_m), self.counts
        ends = [0, -1][: self.counts[0]]
        tx_boxes_m, rx_boxes_m = (boxes_m[ends] for boxes_m in self.boxes_m())
        n_pixels = math.prod(map(lines_needed, grid.half_turns(tx_boxes_m, rx_boxes_m, chirp)))
        projecting = n_stops * n_pixels * (n_tx * n_rx + _LEG_COST * (n_tx * rx_groups + n_rx * tx_groups))
        calling = _CALL_COST * tx_groups * rx_groups * n_stops / _LEAST_STOPS
        merging = math.prod(self.counts) * (_MERGING_COST * math.prod(map(len, grid.lines)) + _CALL_COST)
        return projecting + calling + merging
