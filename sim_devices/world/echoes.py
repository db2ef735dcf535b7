"""The beat signal of a scene: the sum of echo * exp(j 2 pi (f tau - K tau^2 / 2)), (tx, rx, sample)."""

from typing import NamedTuple

import numpy as np

from labcal.arrays import ComplexArray, FloatArray
from labcal.model.chirp import Chirp
from sim_devices.world.front_end import FrontEnd
from sim_devices.world.layouts import LIGHT_M_PER_S
from sim_devices.world.scene import Post, Scene

_BLOCK = 16


class Radiator(NamedTuple):
    """The antennas where they stand now, with the ramp that they send."""

    tx_m: FloatArray
    rx_m: FloatArray
    front_end: FrontEnd | None
    frequencies_hz: FloatArray
    slope_hz_per_s: float


def beat_signal(radar: Radiator, scene: Scene) -> ComplexArray:
    total = _of_points(radar, scene)
    for post in scene.posts:
        total += _of_post(radar, post)
    return radar.front_end.mix(total) if radar.front_end else total


def _of_points(radar: Radiator, scene: Scene) -> ComplexArray:
    """Each delay is an exact TX leg plus an exact RX leg, so the sum is a matrix product.

    For that, tau^2 is expanded about each scatterer's mean delay; the error is below 1e-4 rad.
    """
    n_tx, slope = len(radar.tx_m), radar.slope_hz_per_s
    toward_m = scene.points_m - np.r_[radar.tx_m, radar.rx_m][:, None]
    legs_s = np.linalg.norm(toward_m, axis=-1) / LIGHT_M_PER_S
    mean_s = legs_s[:n_tx].mean(axis=0) + legs_s[n_tx:].mean(axis=0)
    gains = _gains(radar, toward_m, mean_s) * np.exp(-2j * np.pi * slope * mean_s * legs_s)
    legs = _ramp(radar.frequencies_hz, legs_s, gains)
    weights = (scene.echoes * np.exp(1j * np.pi * slope * mean_s**2)).astype(np.complex64)
    total = (legs[:, :n_tx] * weights) @ legs[:, n_tx:].swapaxes(1, 2)
    if scene.bounces:
        first, second, echoes = map(np.array, zip(*scene.bounces, strict=True))
        between_s = np.linalg.norm(scene.points_m[first] - scene.points_m[second], axis=1) / LIGHT_M_PER_S
        between = _ramp(radar.frequencies_hz, between_s[None], echoes[None])
        for start in range(0, len(legs), _BLOCK):  # A few frequencies at a time stay in the cache.
            some = slice(start, start + _BLOCK)
            one, other = legs[some].take(first, 2), legs[some].take(second, 2)
            for out, back in ((one, other), (other, one)):
                total[some] += (out[:, :n_tx] * between[some]) @ back[:, n_tx:].swapaxes(1, 2)
    return np.ascontiguousarray(np.moveaxis(total, 0, -1))


def _of_post(radar: Radiator, post: Post) -> ComplexArray:
    """Each pair sees the spot that faces half-way between its antennas, at the height half-way between."""
    n_tx, antennas_m = len(radar.tx_m), np.r_[radar.tx_m, radar.rx_m]
    from_axis_m = (antennas_m[:, 0] - post.x_m) + 1j * (antennas_m[:, 2] - post.z_m)
    out_m, back_m = from_axis_m[:n_tx, None], from_axis_m[n_tx:]
    spot_m = post.radius_m * np.exp(1j * np.angle(out_m / np.abs(out_m) + back_m / np.abs(back_m)))
    level_m = np.abs(out_m - spot_m) + np.abs(back_m - spot_m)
    delay_s = np.hypot(level_m, radar.tx_m[:, 1, None] - radar.rx_m[:, 1]) / LIGHT_M_PER_S
    toward_m = np.c_[-from_axis_m.real, np.zeros(len(antennas_m)), -from_axis_m.imag][:, None]
    gains = _gains(radar, toward_m, np.array([delay_s.mean()]))[:, 0]
    echoes = (
        post.echo
        * np.outer(gains[:n_tx], gains[n_tx:])
        * np.exp(-1j * np.pi * radar.slope_hz_per_s * delay_s**2)
    )
    return np.moveaxis(_ramp(radar.frequencies_hz, delay_s, echoes), 0, -1)


def _gains(radar: Radiator, toward_m: FloatArray, delay_s: FloatArray) -> ComplexArray:
    if radar.front_end is None:
        return np.ones(toward_m.shape[:2])
    sines = toward_m[..., 0] / np.linalg.norm(toward_m, axis=-1)
    return radar.front_end.gains(sines, radar.slope_hz_per_s * delay_s)


def _ramp(frequencies_hz: FloatArray, delays_s: FloatArray, gains: ComplexArray) -> ComplexArray:
    """gain exp(j 2 pi f tau), (frequency, *delay). The frequencies are even, so two short tables make it."""

    def turned(at_hz: FloatArray) -> ComplexArray:
        cycles = np.multiply.outer(at_hz, delays_s)
        angle_rad = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        return np.asarray(np.cos(angle_rad) + 1j * np.sin(angle_rad))

    coarse = turned(frequencies_hz[::_BLOCK]) * gains.astype(np.complex64)
    fine = turned(frequencies_hz[:_BLOCK] - frequencies_hz[0])
    return np.asarray(coarse[:, None] * fine).reshape(len(coarse) * len(fine), *delays_s.shape)[
        : len(frequencies_hz)
    ]


def sent_hz(chirp: Chirp) -> FloatArray:
    ramp_s = chirp.adc_start_s + np.arange(chirp.n_samples) / chirp.sample_rate_hz
    return np.asarray(chirp.start_frequency_hz + chirp.slope_hz_per_s * ramp_s)
