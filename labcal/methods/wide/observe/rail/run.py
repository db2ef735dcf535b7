"""What the fit holds of each run, and what its channels should read with the board as it is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, phasor
from labcal.methods.wide.estimate.basis import Orders
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.geometry.mount import Mount
from labcal.methods.wide.geometry.trajectory import Trajectory
from labcal.methods.wide.observe.rail.objects import Objects
from labcal.methods.wide.observe.rail.scene import SceneFit
from labcal.model.detail import nearness_per_m


@dataclass(frozen=True, eq=False)
class ObjectState:
    """A run's objects as the last round left them. `beams` is h, and `probes` are those of its scene."""

    objects: Objects
    up_sines: FloatArray
    beams: ComplexArray
    probes: ComplexArray
    signal_to_residual: FloatArray


@dataclass(frozen=True, eq=False)
class RailRun:
    """`restart` is each channel's log gain against the first run's. `number` counts the bring-ups."""

    number: int
    aperture: Aperture
    mount: Mount
    trajectory: Trajectory
    restart: ComplexArray
    ghosts: ComplexArray | float = 0.0

    def locations(
        self, cell_sines: FloatArray, up_sines: FloatArray, nearness: FloatArray | float
    ) -> Locations:
        return Locations.of(
            self.mount.directions(cell_sines, up_sines)[..., 0], up_sines, nearness, self.number
        )

    def object_locations(self, objects: Objects, up_sines: FloatArray) -> Locations:
        return self.locations(objects.cell_sines, up_sines, nearness_per_m(objects.ranges_m))

    def geometry_rad(self, orders: Orders, objects: Objects, up_sines: FloatArray) -> FloatArray:
        """The phase of each channel's path to each object, (object, node, channel)."""
        paths_m = self.aperture.paths_m(self.mount, objects.cell_sines, up_sines, objects.ranges_m)
        wavenumbers = self.aperture.chirp.wavenumber_rad_per_m * orders.frequency_ratios
        return np.asarray(wavenumbers[:, None] * paths_m[:, None])


@dataclass(frozen=True, eq=False)
class FittedRun:
    """A run once its scene has been fitted."""

    run: RailRun
    scene: SceneFit
    seen: ObjectState


@dataclass(frozen=True, eq=False)
class RunModel:
    """A run's channels as the board's present estimate has them."""

    board: BoardModel
    run: RailRun

    @cached_property
    def _level(self) -> tuple[ComplexArray, ComplexArray]:
        """The level patterns' mean over the chirp, and their change per nearness; (sine, channel)."""
        sines = self.run.aperture.sines
        far, near = (
            self.board.patterns.at(self.run.locations(sines, np.zeros(len(sines)), nearness), 1)[:, 0]
            @ self.board.modes.shapes.T
            for nearness in (0.0, 1.0)
        )
        return far, near - far

    @property
    def shared_logs(self) -> ComplexArray:
        """What all directions share, (channel, sample)."""
        return np.asarray(self.board.along_chirp @ self.board.orders.curves.T + self.run.restart[:, None])

    def spectra(self) -> ComplexArray:
        """Z, with that and each frame's own part taken out."""
        spectra = self.run.aperture.spectra(self.shared_logs)
        spectra *= np.exp(-self.run.trajectory.channel_logs(self.run.aperture)).astype(np.complex64)[:, None]
        spectra -= self.run.ghosts
        return spectra

    def channels(self) -> list[ComplexArray]:
        """C for each group of bins, (sine, channel)."""
        aperture, (far, per_nearness), channels = self.run.aperture, self._level, []
        for _, range_m in aperture.groups:
            paths_m = aperture.paths_m(self.run.mount, aperture.sines, np.zeros(1), np.array([range_m]))
            logs = far + nearness_per_m(range_m) * per_nearness
            turns = phasor(aperture.chirp.wavenumber_rad_per_m * paths_m + logs.imag)
            channels.append(turns * np.exp(logs.real, dtype=np.float32))
        return channels

    def patterns_at(self, objects: Objects, up_sines: FloatArray) -> ComplexArray:
        """(object, order, mode)."""
        return self.board.patterns.at(self.run.object_locations(objects, up_sines))

    def beyond_channels(self, objects: Objects, up_sines: FloatArray, patterns: ComplexArray) -> ComplexArray:
        """The log of what an object's channels have and C lacks, (object, node, channel).

        = j k(f) path(u, v) + j (k(f) - k(f0)) mean detour + patterns(u, v, f) - log C(u f / f0),
        as at the frequency f, an object at the sine u lies in the cell u f / f0.
        """
        aperture, orders, wavenumber = (
            self.run.aperture,
            self.board.orders,
            self.run.aperture.chirp.wavenumber_rad_per_m,
        )
        cell_sines, ranges_m = (
            np.outer(objects.cell_sines, orders.frequency_ratios),
            objects.ranges_m[:, None],
        )
        in_channels = 1j * wavenumber * aperture.paths_m(self.run.mount, cell_sines, np.zeros(1), ranges_m)
        far, per_nearness = (_between(aperture.sines, table, cell_sines) for table in self._level)
        in_channels += far + nearness_per_m(ranges_m)[..., None] * per_nearness
        # `spectra` takes the mean detour out at f0.
        detour_rad = (
            wavenumber * ((orders.frequency_ratios - 1) / (4 * ranges_m))[..., None] * aperture.detours_m2
        )
        whole = 1j * (self.run.geometry_rad(orders, objects, up_sines) + detour_rad)
        return np.asarray(whole + orders.at_nodes @ patterns @ self.board.modes.shapes.T - in_channels)


def _between(axis: FloatArray, table: ComplexArray, points: FloatArray) -> ComplexArray:
    place = np.interp(points, axis, np.arange(len(axis)))
    below = np.minimum(place.astype(int), len(axis) - 2)
    share = (place - below)[..., None]
    return np.asarray((1 - share) * table[below] + share * table[below + 1])
