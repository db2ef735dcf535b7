"""What the fit holds of the board and of each run, and the channels' responses that follow from that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, phasor
from labcal.methods.wide.mount import Mount
from labcal.methods.wide.objects import Objects
from labcal.methods.wide.patterns import Patterns, Places
from labcal.methods.wide.terms import Modes, Orders
from labcal.methods.wide.track import Track
from labcal.methods.wide.view import View
from labcal.model.detail import nearness_per_m


@dataclass(frozen=True, eq=False)
class Board:
    """`along_chirp` is what all directions share of each channel's log response, (channel, order)."""

    orders: Orders
    modes: Modes
    along_chirp: ComplexArray
    patterns: Patterns


@dataclass(frozen=True, eq=False)
class Sighting:
    """A run's objects as the last round left them. `beams` is h, and `probes` are those of its scene."""

    objects: Objects
    up_sines: FloatArray
    beams: ComplexArray
    probes: ComplexArray
    clearness: FloatArray


@dataclass(frozen=True, eq=False)
class Run:
    """`restart` is each channel's log gain against the first run's. `number` counts the bring-ups."""

    number: int
    view: View
    mount: Mount
    track: Track
    restart: ComplexArray
    sighting: Sighting | None = None
    ghosts: ComplexArray | float = 0.0

    def places(self, cell_sines: FloatArray, up_sines: FloatArray, nearness: FloatArray | float) -> Places:
        return Places.of(self.mount.directions(cell_sines, up_sines)[..., 0], up_sines, nearness, self.number)

    def object_places(self, objects: Objects, up_sines: FloatArray) -> Places:
        return self.places(objects.cell_sines, up_sines, nearness_per_m(objects.ranges_m))

    def geometry_rad(self, orders: Orders, objects: Objects, up_sines: FloatArray) -> FloatArray:
        """The phase of each channel's path to each object, (object, node, channel)."""
        paths_m = self.view.paths_m(self.mount, objects.cell_sines, up_sines, objects.ranges_m)
        wavenumbers = self.view.chirp.wavenumber_rad_per_m * orders.frequency_ratios
        return np.asarray(wavenumbers[:, None] * paths_m[:, None])


@dataclass(frozen=True, eq=False)
class Response:
    """A run's channels as the board's present estimate has them."""

    board: Board
    run: Run

    @cached_property
    def _level(self) -> tuple[ComplexArray, ComplexArray]:
        """The level patterns' mean over the chirp, and their change per nearness; (sine, channel)."""
        sines = self.run.view.sines
        far, near = (
            self.board.patterns.at(self.run.places(sines, np.zeros(len(sines)), nearness), 1)[:, 0]
            @ self.board.modes.shapes.T
            for nearness in (0.0, 1.0)
        )
        return far, near - far

    @property
    def shared_logs(self) -> ComplexArray:
        """What all directions share, (channel, sample)."""
        return np.asarray(self.board.along_chirp @ self.board.orders.curves.T + self.run.restart[:, None])

    def spectra(self) -> ComplexArray:
        """Z, with that and each frame's yaw taken out."""
        spectra = self.run.view.spectra(self.shared_logs)
        spectra *= self.run.track.yaws(self.run.view).conj()[:, None]
        spectra -= self.run.ghosts
        return spectra

    def channels(self) -> list[ComplexArray]:
        """C for each group of bins, (sine, channel)."""
        view, (far, per_nearness), channels = self.run.view, self._level, []
        for _, range_m in view.groups:
            paths_m = view.paths_m(self.run.mount, view.sines, np.zeros(1), np.array([range_m]))
            logs = far + nearness_per_m(range_m) * per_nearness
            turns = phasor(view.chirp.wavenumber_rad_per_m * paths_m + logs.imag)
            channels.append(turns * np.exp(logs.real, dtype=np.float32))
        return channels

    def patterns_at(self, objects: Objects, up_sines: FloatArray) -> ComplexArray:
        """(object, order, mode)."""
        return self.board.patterns.at(self.run.object_places(objects, up_sines))

    def beyond_channels(self, objects: Objects, up_sines: FloatArray, patterns: ComplexArray) -> ComplexArray:
        """The log of what an object's channels have and C lacks, (object, node, channel).

        At the frequency f, an object at the sine u lies in the cell u f / f0.
        """
        view, orders, wavenumber = self.run.view, self.board.orders, self.run.view.chirp.wavenumber_rad_per_m
        cell_sines, ranges_m = (
            np.outer(objects.cell_sines, orders.frequency_ratios),
            objects.ranges_m[:, None],
        )
        in_channels = 1j * wavenumber * view.paths_m(self.run.mount, cell_sines, np.zeros(1), ranges_m)
        far, per_nearness = (_between(view.sines, table, cell_sines) for table in self._level)
        in_channels += far + nearness_per_m(ranges_m)[..., None] * per_nearness
        # `spectra` takes the mean detour out at f0.
        detour_rad = (
            wavenumber * ((orders.frequency_ratios - 1) / (4 * ranges_m))[..., None] * view.detours_m2
        )
        whole = 1j * (self.run.geometry_rad(orders, objects, up_sines) + detour_rad)
        return np.asarray(whole + orders.at_nodes @ patterns @ self.board.modes.shapes.T - in_channels)


def _between(axis: FloatArray, table: ComplexArray, points: FloatArray) -> ComplexArray:
    place = np.interp(points, axis, np.arange(len(axis)))
    below = np.minimum(place.astype(int), len(axis) - 2)
    share = (place - below)[..., None]
    return np.asarray((1 - share) * table[below] + share * table[below + 1])
