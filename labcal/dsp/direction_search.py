"""The direction of the strongest echo in each of many cells, on a grid of both angles.

Channels that share a TX and a height form a group. Each group's beam is formed over all azimuths. The sum of
their sizes bounds the whole beam, whatever the elevation and the transmitters' turns. So those two are
searched only at the azimuths where that bound is highest.
"""

from functools import lru_cache

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, IntArray, phasor, power
from labcal.dsp.bin_response import BinResponse
from labcal.model.echo import direction_of_sines

_POINTS_PER_BEAM, _LEAST_POINTS = 4, 16
_AZIMUTHS_KEPT = 2 * _LEAST_POINTS + 1
# Of two directions that an array cannot tell apart, this picks the one nearer to boresight.
_EDGE_HANDICAP = 0.02
# Cells this near each other, in 1 / range, share their probes.
_ZONE_PER_M = 0.2


class DirectionSearch:
    """Amplitudes are (cell, used channel). `beam_widths` are in the two sines, and infinite along an axis in
    which the channels do not differ.
    """

    def __init__(self, response: BinResponse, mask: bytes) -> None:
        self.response, self.used = response, np.frombuffer(mask, bool).reshape(response.array.shape)
        places_m, chirp = response.array.virtual_m[self.used][:, :2].round(5), response.chirp
        extents_m = np.ptp(places_m, axis=0)
        self.beam_widths = np.where(
            extents_m > 0, chirp.wavelength_m / np.maximum(2 * extents_m, TINY), np.inf
        )
        levers_rad = -2 * chirp.wavenumber_rad_per_m * places_m[:, 1]
        self._across, self._up = map(_axis, self.beam_widths)
        groups, group_of = np.unique(np.c_[np.nonzero(self.used)[0], levers_rad], axis=0, return_inverse=True)
        self._members = [np.flatnonzero(group_of.ravel() == group) for group in range(len(groups))]
        self._tx, self._by_height = groups[:, 0].astype(int), phasor(-np.outer(groups[:, 1], self._up))
        off_axis = self._across[:, None] ** 2 + self._up**2
        self._favour = ((off_axis <= 1) * (1 - _EDGE_HANDICAP * off_axis)).astype(np.float32)
        self._probes: dict[int, list[ComplexArray]] = {}

    def vectors(self, ranges_m: FloatArray, sines: FloatArray) -> ComplexArray:
        """(source, used channel), from (source, 2) sines."""
        whole = self.response.vectors(ranges_m, direction_of_sines(*sines.T))
        return np.asarray(whole.reshape(len(sines), self.used.size).compress(self.used.ravel(), axis=1))

    def beams(self, amplitudes: ComplexArray, ranges_m: FloatArray) -> tuple[ComplexArray, IntArray]:
        """Each group's, (cell, azimuth, group), at the azimuths that are kept; and their numbers."""
        zones = (1 / self.response.true_range_m(ranges_m) / _ZONE_PER_M).astype(int)
        n_kept = min(_AZIMUTHS_KEPT, len(self._across))
        beams = np.empty((len(zones), n_kept, len(self._members)), np.complex64)
        kept = np.empty(beams.shape[:2], int)
        for zone in np.unique(zones).tolist():
            own = amplitudes[inside := zones == zone]
            whole = np.empty((len(self._members), len(own), len(self._across)), np.complex64)
            for group, members, probes in zip(whole, self._members, self._probes_of(zone), strict=True):
                np.matmul(own[:, members], probes, out=group)
            kept[inside] = best = np.argpartition(np.abs(whole).sum(axis=0), -n_kept)[:, -n_kept:]
            beams[inside] = np.moveaxis(whole[:, np.arange(len(own))[:, None], best], 0, 2)
        return beams, kept

    def strongest(self, beams: ComplexArray, kept: IntArray) -> tuple[FloatArray, FloatArray]:
        """Its (cell, 2) sines, and its power."""
        level = power(beams.reshape(-1, beams.shape[2]) @ self._by_height).reshape(*kept.shape, len(self._up))
        level = (level * self._favour[kept]).reshape(len(kept), kept.shape[1] * len(self._up))
        column, row = np.divmod(level.argmax(axis=1), len(self._up))
        return np.c_[self._across[kept[np.arange(len(kept)), column]], self._up[row]], level.max(axis=1)

    def strongest_turned(
        self, beams: ComplexArray, kept: IntArray, turns: ComplexArray
    ) -> tuple[FloatArray, FloatArray]:
        """The same by (cell, trial), with each TX times its one of the (cell, trial, tx) `turns`."""
        turned = (beams[:, None] * turns[:, :, None, self._tx]).reshape(-1, *beams.shape[1:])
        sines, level = self.strongest(turned, np.repeat(kept, turns.shape[1], axis=0))
        return sines.reshape(*turns.shape[:2], 2), level.reshape(turns.shape[:2])

    def _probes_of(self, zone: int) -> list[ComplexArray]:
        if zone not in self._probes:
            range_m = np.full(1, 1 / ((zone + 0.5) * _ZONE_PER_M) + self.response.bias_m)
            vectors = self.vectors(range_m, np.c_[self._across, np.zeros(len(self._across))])
            probes = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).conj().T
            self._probes[zone] = [probes[members] for members in self._members]
        return self._probes[zone]


direction_search = lru_cache(maxsize=4)(DirectionSearch)


def _axis(beam_width: float) -> FloatArray:
    if np.isinf(beam_width):
        return np.zeros(1)
    return np.linspace(-1, 1, 2 * max(round(_POINTS_PER_BEAM / beam_width), _LEAST_POINTS) + 1)
