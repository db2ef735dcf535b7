"""What the radar looks at: point scatterers, of which extended objects are made too."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray
from labcal.errors import InputError
from sim_devices.world.flaws import FLAWS, switches
from sim_devices.world.shapes import Corner, Post
from sim_devices.world.walls import Image, Mirror, Room, beam

_BOUNCE_SHARE, _N_BOUNCES = 0.1, 150
# Mirror images take time as well, so among walls the same power goes into fewer bounces.
_N_BOUNCES_AMONG_WALLS = 60
_CORNER_SIDES_M = 0.07, 0.13
_POST_RADIUS_M = {"attic": 0.006, "post": 0.05}
_N_CORNERS = {"reflector": 1, "bare": 5}
_INDOORS = "lab", "bare", "room", "attic", "post"


class Bounce(NamedTuple):
    """An echo that visits two of the scene's points, in either order, with this strength each way."""

    first: int
    second: int
    echo: complex


@dataclass(frozen=True, eq=False)
class Scene:
    """Scatterers seen from the middle of the rail. An echo of 1 is the level that `snr_db` refers to.

    A scene that `is_lined_up` was set out along the board's own axes, however crooked its mount.
    """

    points_m: FloatArray
    echoes: ComplexArray
    velocities_m_per_s: FloatArray
    posts: tuple[Post, ...] = ()
    bounces: tuple[Bounce, ...] = ()
    corners: tuple[Corner, ...] = ()
    images: tuple[Image, ...] = ()
    mirrors: tuple[Mirror, ...] = ()
    is_lined_up: bool = False

    @classmethod
    def point(
        cls, position_m: ArrayLike, echo: complex = 1, velocity_m_per_s: ArrayLike = (0, 0, 0)
    ) -> "Scene":
        return cls(
            np.array([position_m], float), np.array([echo], complex), np.array([velocity_m_per_s], float)
        )

    @classmethod
    def named(cls, name: str, seed: int = 0, *, flaws: Iterable[str] = FLAWS, room: int = 0) -> "Scene":
        """One of `SCENES`. Each `room` number is another place of that kind. A reference target comes first.

        Of the `flaws`, "walls" and "multipath" add a room and double bounces indoors; "size" makes the near
        target a real post, and "corners" gives corner reflectors their size.
        """
        if name not in SCENES:
            raise InputError(f"There is no simulated scene {name!r}. Choose from {', '.join(SCENES)}.")
        objects, bounces, walls, corners = (np.random.default_rng([seed, n, room]) for n in (1, 9, 13, 14))
        scene, on = SCENES[name](objects), switches(flaws)
        if on["size"] and name in _POST_RADIUS_M:
            scene = _with_post(scene, _POST_RADIUS_M[name])
        if on["corners"] and name in _N_CORNERS:
            scene = _with_corners(scene, corners.uniform(*_CORNER_SIDES_M, _N_CORNERS[name]))
        n_targets = _N_CORNERS.get(name, int(name in _POST_RADIUS_M))
        if on["walls"] and name in _INDOORS:
            scene = _with_walls(scene, walls, n_targets)
        if on["multipath"] and name in _INDOORS:
            scene = _with_bounces(scene, bounces, n_targets)
        return replace(scene, is_lined_up=name == "reflector")

    def times(self, factor: float) -> "Scene":
        return replace(
            self,
            echoes=factor * self.echoes,
            posts=tuple(one._replace(echo=factor * one.echo) for one in self.posts),
            bounces=tuple(one._replace(echo=factor * one.echo) for one in self.bounces),
            corners=tuple(one._replace(echo=factor * one.echo) for one in self.corners),
            mirrors=tuple(one._replace(echo=factor * one.echo) for one in self.mirrors),
        )

    def __add__(self, other: "Scene") -> "Scene":
        n_own = len(self.echoes)
        return Scene(
            np.concatenate([self.points_m, other.points_m]),
            np.concatenate([self.echoes, other.echoes]),
            np.concatenate([self.velocities_m_per_s, other.velocities_m_per_s]),
            self.posts + other.posts,
            self.bounces + tuple(Bounce(a + n_own, b + n_own, echo) for a, b, echo in other.bounces),
            self.corners + other.corners,
            self.images + tuple(image._replace(of_point=image.of_point + n_own) for image in other.images),
            self.mirrors + other.mirrors,
            self.is_lined_up,
        )


def _rough(
    rng: np.random.Generator, points_m: FloatArray, total_power: float, strength: FloatArray | float = 1
) -> Scene:
    """Echoes of random phase that fall with the square of range."""
    echoes = (rng.normal(size=(len(points_m), 2)) @ (1, 1j)) * strength / np.sum(points_m**2, axis=1)
    return Scene(points_m, echoes * np.sqrt(total_power) / np.linalg.norm(echoes), np.zeros_like(points_m))


def clutter(rng: np.random.Generator, range_m: tuple[float, float], count: int, total_power: float) -> Scene:
    """Unrelated objects within 35 degrees of boresight, near the radar's height."""
    azimuth_rad, elevation_rad = np.radians(rng.uniform(-35, 35, count)), np.radians(rng.normal(0, 3, count))
    level = np.cos(elevation_rad)
    directions = np.c_[level * np.sin(azimuth_rad), np.sin(elevation_rad), level * np.cos(azimuth_rad)]
    return _rough(rng, rng.uniform(*range_m, (count, 1)) * directions, total_power)


def furniture(
    rng: np.random.Generator, range_m: tuple[float, float], count: int, total_power: float
) -> Scene:
    """Objects all round and at any height, of very unequal strength, as the antennas' beam lights them."""
    azimuth_rad, distance_m = np.radians(rng.uniform(-72, 72, count)), rng.uniform(*range_m, count)
    height_m = rng.normal(0, 0.5, count)
    points_m = np.c_[distance_m * np.sin(azimuth_rad), height_m, distance_m * np.cos(azimuth_rad)]
    return _rough(rng, points_m, total_power, beam(points_m) * 10 ** (rng.normal(0, 6, count) / 20))


def _with_post(scene: Scene, radius_m: float) -> Scene:
    """The first point becomes the near face of a post, and stays in the list, silent, to mark it."""
    x_m, _, z_m = scene.points_m[0] * (1 + radius_m / np.linalg.norm(scene.points_m[0]))
    return replace(
        scene, echoes=np.r_[0, scene.echoes[1:]], posts=(Post(x_m, z_m, radius_m, scene.echoes[0]),)
    )


def _with_corners(scene: Scene, sides_m: FloatArray) -> Scene:
    """The first points become corner reflectors, and stay in the list, silent, to mark them."""
    corners = tuple(map(Corner, scene.points_m, sides_m, scene.echoes))
    return replace(scene, echoes=np.r_[np.zeros(len(corners)), scene.echoes[len(corners) :]], corners=corners)


def _with_walls(scene: Scene, rng: np.random.Generator, first: int) -> Scene:
    """The points before `first` are targets, which stay where they are."""
    room = Room.random(rng)
    points_m = np.r_[scene.points_m[:first], room.moved_inside(scene.points_m[first:], rng)]
    mirrors = room.mirrors(float(np.linalg.norm(scene.echoes[first:])))
    return replace(scene, points_m=points_m, images=room.images(points_m, scene.echoes), mirrors=mirrors)


def _with_bounces(scene: Scene, rng: np.random.Generator, first: int) -> Scene:
    """Strong objects that stand close together pass the most to each other."""
    strength = np.abs(scene.echoes[first:])
    apart_m = np.linalg.norm(scene.points_m[first:, None] - scene.points_m[first:], axis=-1)
    passed = np.triu(np.outer(strength, strength) / (0.3 + apart_m), 1)
    n_bounces = min(
        _N_BOUNCES_AMONG_WALLS if scene.images else _N_BOUNCES, int(np.count_nonzero(passed)) // 2
    )
    pairs = rng.choice(passed.size, n_bounces, replace=False, p=passed.ravel() / passed.sum())
    echoes = np.sqrt(passed.ravel()[pairs]) * (rng.normal(size=(n_bounces, 2)) @ (1, 1j))
    echoes *= np.sqrt(_BOUNCE_SHARE / 2) * np.linalg.norm(strength) / np.linalg.norm(echoes)
    ends = zip(*np.unravel_index(pairs, passed.shape), echoes, strict=True)
    return replace(scene, bounces=tuple(Bounce(first + a, first + b, echo) for a, b, echo in ends))


def surface(rng: np.random.Generator, ends_m: ArrayLike, count: int, total_power: float) -> Scene:
    """A rough extended object, such as a wall or fence, between two points."""
    start_m, end_m = np.asarray(ends_m, float)
    points_m = (
        start_m + rng.random((count, 1)) * (end_m - start_m) + rng.normal(0, (0.02, 0.2, 0.02), (count, 3))
    )
    return _rough(rng, points_m, total_power)


def spread_targets(rng: np.random.Generator, count: int, total_power: float) -> Scene:
    """Points on stands at the radar's height, 2 to 3 m away, set out evenly from far left to far right."""
    azimuth_rad = np.radians(np.linspace(-48, 48, count) + rng.normal(0, 3, count))
    directions = np.c_[np.sin(azimuth_rad), rng.normal(0, 0.02, count), np.cos(azimuth_rad)]
    points_m = rng.uniform(2, 3, (count, 1)) * directions
    echoes = beam(points_m) / np.sum(points_m**2, axis=1) * np.exp(2j * np.pi * rng.random(count))
    return Scene(points_m, echoes * np.sqrt(total_power) / np.linalg.norm(echoes), np.zeros_like(points_m))


def rod(start_m: ArrayLike, end_m: ArrayLike, count: int = 5) -> Scene:
    """A row of equal points, for imaging."""
    points_m = np.linspace(np.asarray(start_m, float), np.asarray(end_m, float), count)
    return Scene(points_m, np.full(count, 0.5 + 0j), np.zeros_like(points_m))


SCENES: dict[str, Callable[[np.random.Generator], Scene]] = {
    "lab": lambda rng: furniture(rng, (2, 7.5), 160, 1),
    "bare": lambda rng: spread_targets(rng, _N_CORNERS["bare"], 1) + furniture(rng, (2, 7.5), 20, 0.02),
    "garden": lambda rng: surface(rng, [(-4, 0, 7.5), (4, 0, 8.5)], 25, 0.5) + clutter(rng, (7, 12), 25, 0.5),
    "room": lambda rng: clutter(rng, (2.5, 5), 50, 1),
    "attic": lambda rng: Scene.point((-0.15, 0, 1)) + clutter(rng, (2.7, 4.5), 10, 0.5),
    "post": lambda rng: Scene.point((-0.15, 0, 1)) + furniture(rng, (2.3, 7.5), 120, 1),
    "reflector": lambda rng: Scene.point((0, 0, 6.8)) + clutter(rng, (9, 13), 15, 0.5),
    "two_objects": lambda rng: (
        rod((-0.09, -0.05, 0.6), (-0.09, 0.05, 0.6)) + rod((0.03, 0, 0.6), (0.11, 0, 0.6))
    ),
    "empty": lambda rng: Scene.point((0, 0, 5), echo=0),
}
