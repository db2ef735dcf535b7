"""Pans on the simulator, and what their calibrations leave."""

from dataclasses import replace

import numpy as np

import labcal
from labcal.arrays import hann, rms, without_line
from labcal.methods.wide.observe.pan.recording import Pan, at_one_instant
from labcal.model.echo import directions_of
from sim_devices import Board, Scene, World
from sim_devices.world.echoes import Radiator, beat_signal
from sim_devices.world.flaws import FLAWS
from sim_devices.world.tripod import Tripod
from tests.support import WAVEFORM

CHIRP = replace(WAVEFORM.chirp, n_samples=128, sample_rate_hz=4e6, slope_hz_per_s=110e12)
CASCADE = replace(WAVEFORM, chirp=CHIRP, n_loops=2)
SINGLE_CHIP = replace(CASCADE, tx_order=(0, 1, 2), n_loops=12)


def on_tripod(name="cascade", seed=1, room=None, bring_up=0, **hand):
    tripod = Tripod(seed=seed, **hand)
    return World(
        scene=tripod.facing(room or Scene.named("empty")),
        board=Board.random(seed, name=name, flaws=FLAWS),
        tripod=tripod,
        snr_db=20,
        seed=seed,
        bring_up=bring_up,
    )


def frames_of(world, waveform):
    n_frames = round(world.tripod.duration_s / waveform.frame_period_s)
    return (world.frame_on_tripod(waveform, number) for number in range(n_frames))


def panned(world, name="cascade", waveform=CASCADE):
    looks = np.array([at_one_instant(frame, waveform) for frame in frames_of(world, waveform)])
    return Pan(
        array=labcal.board(name),
        waveform=waveform,
        times_s=np.arange(len(looks)) * waveform.frame_period_s,
        runs=np.zeros(len(looks), int),
        read=looks.__getitem__,
    )


def steering_errors_deg(world, calibration, elevation_deg=0.0, azimuths_deg=range(-55, 56, 10)):
    """The line's rms phase beyond a tilt, and the rms pointing, for far points that no fit saw."""
    chirp, array, board, phases, tilts = calibration.chirp, calibration.array, world.board, [], []
    radar = Radiator(board.tx_m, board.rx_m, board.front_end, chirp.frequencies_hz, chirp.slope_hz_per_s)
    levers = 2 * chirp.wavenumber_rad_per_m * array.line_m
    for azimuth_deg in azimuths_deg:
        point = Scene.point(6 * directions_of(azimuth_deg, elevation_deg))
        echo = beat_signal(radar, point) * world.response(chirp.frequencies_hz)
        vectors = calibration.steering_vectors(azimuth_deg, chirp.frequencies_hz, 6, elevation_deg)
        ratios = echo[array.on_line] / np.moveaxis(vectors, 0, -1)[array.on_line]
        spectra = np.fft.fft(ratios * hann(chirp.n_samples), 16 * chirp.n_samples)
        peak = spectra[:, np.abs(spectra).sum(axis=0).argmax()]
        turns = np.angle(peak / peak.mean())
        phases.append(without_line(turns, levers))
        tilts.append(np.polyfit(levers, turns, 1)[0] / np.cos(np.radians(azimuth_deg)))
    return np.degrees([rms(np.array(phases)), rms(np.array(tilts))])
