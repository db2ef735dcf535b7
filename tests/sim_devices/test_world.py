from dataclasses import replace

import numpy as np
import pytest

from sim_devices import Board, Carriage, Scene
from tests.support import CHIRP, WAVEFORM, make_world

C = 299_792_458


def test_an_echo_follows_the_fmcw_equation_with_exact_paths():
    target_m, board = np.array([0.3, 0.1, 0.8]), Board.random(leakage=0)
    world = make_world(Scene.point(target_m), board=board, carriage=Carriage(straightness_m=0), snr_db=120)
    world.carriage.drive_to(0.17)
    seen_m = target_m - (0.02, 0, 0)
    delay_s = (np.linalg.norm(seen_m - board.tx_m[4]) + np.linalg.norm(seen_m - board.rx_m[9])) / C
    ideal = np.exp(2j * np.pi * (CHIRP.frequencies_hz * delay_s - 79e12 * delay_s**2 / 2))
    expected = 300 * ideal * board.response(CHIRP.frequencies_hz)[4, 9]
    np.testing.assert_allclose(world.capture(WAVEFORM)[0, 0, 4, 9], expected, rtol=1e-3)


def test_noise_has_the_stated_level_and_seeds_repeat():
    first, again = (
        make_world("empty", board=Board.random(leakage=0), snr_db=20).capture(WAVEFORM) for _ in "ab"
    )
    assert first.std() == pytest.approx(30, rel=0.01)
    np.testing.assert_array_equal(first, again)


def test_a_receding_target_advances_the_phase_from_loop_to_loop():
    world = make_world(Scene.point((0, 0, 5), 1, (0, 0, 0.5)), board=Board.random(leakage=0), snr_db=60)
    loops = world.capture(replace(WAVEFORM, n_loops=2))[0]
    expected_rad = 4 * np.pi * 0.5 * 12 * 45e-6 / CHIRP.wavelength_m
    assert np.angle(np.vdot(loops[0], loops[1])) == pytest.approx(expected_rad, rel=1e-3)


def test_the_carriage_rounds_to_steps_and_lags_after_a_reversal():
    carriage = Carriage(step_m=4e-6, straightness_m=0, backlash_m=1e-4)
    assert carriage.drive_to(0.150975) == pytest.approx(0.150976)
    carriage.drive_to(0.15)
    assert carriage.pose()[0][0] == pytest.approx(1e-4)
