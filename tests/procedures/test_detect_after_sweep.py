"""After a default sweep, `detect` gives unseen targets' angles as well as the calibration states."""

from dataclasses import replace

import numpy as np
import pytest

import labcal
import procedures
from drivers.radar.dca1000.script import CHIPS
from labcal.arrays import rms
from labcal.processing import Processor
from labcal.results.headline import elevation_error_deg
from procedures.bench.simulation import pointed_at, simulate
from sim_devices import Scene
from sim_devices.world.echoes import Radiator, beat_signal, sent_hz
from tests.support import WAVEFORM, said

WITH_ROWS = [name for name in ("cascade", *CHIPS) if not labcal.board(name).on_line.all()]
ANGLES_DEG = np.array([(azimuth, elevation) for azimuth in range(-45, 46, 15) for elevation in (-8, 0, 8)])


def angle_errors_deg(world, calibration):
    """(target, azimuth and elevation), for points at 4 m in the board's own axes."""
    chirp, board, rng = calibration.chirp, world.board, np.random.default_rng(0)
    waveform = replace(WAVEFORM, chirp=chirp, tx_order=tuple(range(len(board.tx_m))))
    processor, found = Processor(replace(calibration, leakage=None), waveform), []
    radar = Radiator(board.tx_m, board.rx_m, board.front_end, sent_hz(chirp), chirp.slope_hz_per_s)
    for sines in np.sin(np.radians(ANGLES_DEG)):
        point = Scene.point(4 * np.r_[sines, np.sqrt(1 - sines @ sines)])
        echo = beat_signal(radar, point) * world.response(sent_hz(chirp))
        noise = 0.03 * np.abs(echo).mean() * rng.normal(size=(*echo.shape, 2)) @ (1, 1j)
        target = processor.detect((echo + noise)[None])[0]
        found.append((target.azimuth_deg, target.elevation_deg))
    return np.array(found) - ANGLES_DEG


def swept(folder, board, seed=1):
    bench = procedures.load_bench(procedures.init_bench(folder, board=board))
    bench = bench.changed({"simulator": {"seed": seed}})
    with simulate(bench) as simulator:
        return simulator.world, procedures.sweep(pointed_at(bench, simulator), folder / "run", report=False)


@pytest.mark.parametrize(
    "board",
    [pytest.param(name, marks=() if name == "xwr6843ods" else pytest.mark.slow) for name in WITH_ROWS],
)
def test_both_angles_are_within_three_times_the_stated_rms(tmp_path, board):
    """One board's error is mostly one draw of its mount and horizon, so it gets three sigma."""
    world, calibration = swept(tmp_path, board)
    assert calibration.channels.known.all(), said(calibration)
    azimuth_deg, elevation_deg = angle_errors_deg(world, calibration).T
    if not calibration.elevation_is_absolute:
        elevation_deg -= elevation_deg.mean()
    assert rms(azimuth_deg) < 3 * calibration.quality.figures["pointing_error_deg"] < 5
    assert rms(elevation_deg) < 3 * elevation_error_deg(calibration) < 10
