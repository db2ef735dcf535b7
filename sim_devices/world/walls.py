"""A room's walls, floor and ceiling: mirrors in which the radar sees the objects again, and itself."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from labcal.arrays import ComplexArray, FloatArray
from sim_devices.world.shapes import Glint

_ASKEW_DEG = 15.0
_SIDE_M, _FRONT_M, _FLOOR_M, _CEILING_M = (2.8, 4.5), (6.0, 8.0), (0.8, 1.3), (1.5, 2.0)
# What each returns of a wave that meets it squarely: plasterboard, masonry, a hard floor, ceiling tiles.
_PLASTER, _MASONRY, _FLOOR, _TILES = 0.2, 0.3, 0.3, 0.08
# At grazing, every surface returns this much; roughness scatters the rest.
_AT_GRAZING = 0.7
_CLEARANCE_M, _NEAREST_M = 0.1, 2.3
# The front wall's own echo, against all the objects' together.
_FRONT_WALL_ECHO = 0.4
# Only so many mirror images are kept, the strongest, and none farther than a usual chirp can see.
_N_IMAGES, _FARTHEST_M = 40, 10.0
_FAINTEST_MIRROR = 0.01


def beam(points_m: FloatArray) -> FloatArray:
    """How a patch column lights each point, there and back: widely across, and narrowly in height."""
    x_m, y_m, z_m = np.moveaxis(points_m, -1, 0)
    level_m = np.hypot(x_m, z_m)
    return np.asarray((np.maximum(z_m, 0) / level_m) ** 2 / (1 + (y_m / level_m / 0.2) ** 4))


class Wall(NamedTuple):
    """The plane at `distance_m` from the origin along `normal`."""

    normal: FloatArray
    distance_m: float
    square_on: float

    def mirrored(self, points_m: FloatArray) -> FloatArray:
        return np.asarray(points_m + 2 * (self.distance_m - points_m @ self.normal)[..., None] * self.normal)

    def reflection(self, rays: FloatArray) -> FloatArray:
        """Schlick's form of the rise toward grazing."""
        cos = np.abs(rays @ self.normal) / np.linalg.norm(rays, axis=-1)
        return np.asarray(-self.square_on - (_AT_GRAZING - self.square_on) * (1 - cos) ** 5)


class Image(NamedTuple):
    """Another way to one of the scene's points, as strong as `share` of the direct one, out or back.

    A point has one image at most.
    """

    of_point: int
    place_m: FloatArray
    share: float


class Mirror(NamedTuple):
    """The radar's own image in one wall, in the edge between two, or in a corner of three."""

    walls: tuple[Wall, ...]
    echo: complex

    def glint(self, tx_m: FloatArray, rx_m: FloatArray, frequencies_hz: FloatArray) -> Glint:
        """Each TX sends straight to each RX's image. A TX and an RX look toward the other kind's mean."""
        tx_images_m, rx_images_m = tx_m, rx_m
        for wall in self.walls:
            tx_images_m, rx_images_m = wall.mirrored(tx_images_m), wall.mirrored(rx_images_m)
        toward_m = np.r_[rx_images_m.mean(axis=0) - tx_m, tx_images_m.mean(axis=0) - rx_m]
        return Glint(toward_m, np.linalg.norm(rx_images_m - tx_m[:, None], axis=-1), self.echo)


@dataclass(frozen=True, eq=False)
class Room:
    front: Wall
    sides: tuple[Wall, Wall]
    floor: Wall
    ceiling: Wall

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Room":
        turn_rad = np.radians(rng.uniform(-_ASKEW_DEG, _ASKEW_DEG))
        ahead, up = np.array([np.sin(turn_rad), 0, np.cos(turn_rad)]), np.array([0.0, 1, 0])
        right = np.cross(up, ahead)
        return cls(
            Wall(ahead, rng.uniform(*_FRONT_M), _MASONRY),
            (Wall(-right, rng.uniform(*_SIDE_M), _PLASTER), Wall(right, rng.uniform(*_SIDE_M), _MASONRY)),
            Wall(-up, rng.uniform(*_FLOOR_M), _FLOOR),
            Wall(up, rng.uniform(*_CEILING_M), _TILES),
        )

    def moved_inside(self, points_m: FloatArray, rng: np.random.Generator) -> FloatArray:
        """What lies behind a wall comes nearer, at the same azimuth and elevation."""
        walls = self.front, *self.sides, self.floor, self.ceiling
        beyond = np.max([points_m @ wall.normal / (wall.distance_m - _CLEARANCE_M) for wall in walls], axis=0)
        at_wall = 1 / np.maximum(beyond, 1)
        nearest = np.minimum(_NEAREST_M / np.linalg.norm(points_m, axis=1), at_wall)
        return np.asarray(points_m * np.where(beyond > 1, rng.uniform(nearest, at_wall), 1)[:, None])

    def images(self, points_m: FloatArray, echoes: ComplexArray) -> tuple[Image, ...]:
        """Each point's brightest image. It is one way of two, so the beam counts by its root."""
        walls = self.front, *self.sides, self.floor, self.ceiling
        places_m = np.array([wall.mirrored(points_m) for wall in walls])
        direct_m, range_m = np.linalg.norm(points_m, axis=-1), np.linalg.norm(places_m, axis=-1)
        shares = np.array([wall.reflection(rays) for wall, rays in zip(walls, places_m, strict=True)])
        shares *= np.sqrt(beam(places_m) / beam(points_m)) * direct_m / range_m * (range_m < _FARTHEST_M)
        found = [Image(n, places_m[wall, n], shares[wall, n]) for n, wall in enumerate(abs(shares).argmax(0))]
        return tuple(sorted(found, key=lambda one: -abs(one.share * echoes[one.of_point]))[:_N_IMAGES])

    def mirrors(self, objects_echo: float) -> tuple[Mirror, ...]:
        level = _FRONT_WALL_ECHO * objects_echo * self.front.distance_m / self.front.square_on
        found = []
        for side, flat in product(((), *zip(self.sides)), ((), (self.floor,), (self.ceiling,))):
            walls = (self.front, *side, *flat)
            foot_m = np.sum([wall.distance_m * wall.normal for wall in walls], axis=0)
            range_m = np.linalg.norm(foot_m)
            echo = level * beam(foot_m) / range_m * np.prod([wall.reflection(foot_m) for wall in walls])
            if range_m < _FARTHEST_M and abs(echo) > _FAINTEST_MIRROR * objects_echo:
                found.append(Mirror(walls, complex(echo)))
        return tuple(found)
