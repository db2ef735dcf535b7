"""Pans on the simulator, and what their calibrations leave."""

from dataclasses import replace
from itertools import product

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


def ratios_of(echo, calibration, sines, range_m):
    """Each channel's echo over the steering vector of these two sines, (tx, rx), at the echo's own range."""
    chirp, (azimuth_deg, elevation_deg) = calibration.chirp, np.degrees(np.arcsin(sines))
    vectors = calibration.steering_vectors(azimuth_deg, chirp.frequencies_hz, range_m, elevation_deg)
    known = calibration.channels.known
    spectra = np.fft.fft(
        echo[known] / np.moveaxis(vectors, 0, -1)[known] * hann(chirp.n_samples), 16 * chirp.n_samples
    )
    peak = round(16 * range_m / chirp.range_resolution_m) + np.arange(-48, 49)
    ratios = spectra[:, peak[np.abs(spectra[:, peak]).sum(axis=0).argmax()]]
    return ratios / ratios.mean()


def best_match(echo, calibration, sines, range_m):
    """As a search over the steering vectors finds it: the phases that are left, and the two sines."""
    array, known = calibration.array, calibration.channels.known
    levers = -2 * calibration.chirp.wavenumber_rad_per_m * array.virtual_m[known][:, :2]
    for _ in range(3):
        turns = np.angle(ratios_of(echo, calibration, sines, range_m))
        sines = sines + np.linalg.lstsq(levers - levers.mean(axis=0), turns, rcond=1e-6)[0]
    return without_line(turns, levers)[array.on_line[known]], sines


def steering_errors_deg(world, calibration, elevations_deg=(0,)):
    """The line's rms phase, and the mean errors of azimuth and elevation, for points that no fit saw."""
    chirp, board, phases, misses = calibration.chirp, world.board, [], []
    radar = Radiator(board.tx_m, board.rx_m, board.front_end, chirp.frequencies_hz, chirp.slope_hz_per_s)
    for angles_deg in product(range(-54, 55, 12), elevations_deg):
        direction = directions_of(*angles_deg)
        echo = beat_signal(radar, Scene.point(4.5 * direction)) * world.response(chirp.frequencies_hz)
        left, sines = best_match(echo, calibration, direction[:2], 4.5)
        phases.append(left)
        misses.append(sines - direction[:2])
    return np.degrees([rms(np.array(phases)), *np.mean(misses, axis=0)])


def pass_of(world, room, name, waveform):
    """The same board, in one pass along the room."""
    railed, positions_m = World(scene=room, board=world.board, seed=world.seed), np.arange(-70, 70) * 6.5e-4
    places_m = enumerate(railed.carriage.travel_m / 2 + positions_m)
    samples = np.array([railed.frame_on_the_move(waveform, *place, 0).mean(axis=0) for place in places_m])
    return labcal.Sweep(
        chirp=waveform.chirp, array=labcal.board(name), positions_m=positions_m, samples=samples
    )
