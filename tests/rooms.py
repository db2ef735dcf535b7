"""Rooms, reflectors and restarts for the planted board."""

from dataclasses import replace

import numpy as np

from labcal import Quality
from tests.planted import REFERENCE_HZ, C
from tests.support import CHIRP


def furnished(seed, count=45, widest_deg=62):
    """Each row is an object's range, azimuth, elevation and complex strength."""
    rng = np.random.default_rng(seed)
    places = rng.uniform((2, -widest_deg, -4), (8, widest_deg, 4), (count, 3))
    strengths = 10 ** rng.normal(0, 0.2, count) * np.exp(2j * np.pi * rng.random(count))
    return [(*place, strength) for place, strength in zip(places, strengths, strict=True)]


def seen_from(board, room, position_m=0.0, noise=0.1, seed=0):
    """(tx, rx, sample), with the board moved along its x."""
    parts = np.random.default_rng(seed).normal(0, noise, (*board.array.shape, CHIRP.n_samples, 2))
    samples = parts @ (1, 1j)
    for range_m, azimuth_deg, elevation_deg, strength in room:
        sine, up_sine = np.sin(np.radians((azimuth_deg, elevation_deg)))
        point_m = range_m * np.array([sine, up_sine, np.sqrt(1 - sine**2 - up_sine**2)]) - (position_m, 0, 0)
        apart_m = np.linalg.norm(point_m)
        samples += strength * board.echo(apart_m, *np.degrees(np.arcsin(point_m[:2] / apart_m)))
    return samples.astype(np.complex64)


def moved(phase_deg, gain_db=0.0, seed=0, per_chip=True, shape=(12, 16)):
    """A (tx, rx, 1) factor: a restart of these rms sizes, or the same for each antenna by itself."""
    rng = np.random.default_rng(seed)
    sides = []
    for count, on_a_chip in zip(shape, (3, 4) if per_chip else (1, 1), strict=True):
        draws = rng.normal(size=(2, count // on_a_chip))
        draws = (draws - draws.mean(axis=1, keepdims=True)) / draws.std(axis=1, keepdims=True)
        sides.append(np.repeat((gain_db / 8.686, 1j * np.radians(phase_deg)) @ draws, on_a_chip))
    return np.exp(np.add.outer(*sides))[..., None]


def through_a_corner(board, range_m, side_m):
    """What a square corner reflector straight ahead gives over a point, (tx, rx, 1), ray by ray."""
    steps_m = side_m * (np.arange(9) - 4) / 9
    entries_m = np.array([(x_m, y_m, 0) for x_m in steps_m for y_m in steps_m])
    paths_m = [
        np.linalg.norm((0, 0, range_m) + sign * entries_m - side[:, None], axis=-1)
        - np.linalg.norm((0, 0, range_m) - side, axis=-1, keepdims=True)
        for sign, side in ((1, board.array.tx_m), (-1, board.array.rx_m))
    ]
    return np.exp(2j * np.pi * REFERENCE_HZ / C * (paths_m[0][:, None] + paths_m[1])).mean(-1, keepdims=True)


def promising(calibration, phase_deg):
    figures = {"total_phase_error_deg": phase_deg, "implied_sidelobe_db": -45.0}
    return replace(calibration, quality=Quality("pass", (), figures))
