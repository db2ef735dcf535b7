from dataclasses import replace

import numpy as np
import pytest

import labcal
from labcal.arrays import without_line
from sim_devices import Board, Carriage, Scene
from sim_devices.world.echoes import Radiator, beat_signal
from sim_devices.world.flaws import FLAWS
from sim_devices.world.layouts import LAYOUTS
from sim_devices.world.shapes import Post
from sim_devices.world.user_score import score_reflectors
from tests.support import CHIRP, WAVEFORM, make_world

C = 299_792_458


def test_an_echo_follows_the_fmcw_equation_with_exact_paths():
    target_m, board = np.array([0.3, 0.1, 0.8]), Board.random(leakage=0, flaws=())
    world = make_world(
        Scene.point(target_m), board=board, carriage=Carriage(straightness_m=0, flaws=()), snr_db=120
    )
    world.carriage.drive_to(0.17)
    seen_m = target_m - (0.02, 0, 0)
    delay_s = (np.linalg.norm(seen_m - board.tx_m[4]) + np.linalg.norm(seen_m - board.rx_m[9])) / C
    ideal = np.exp(2j * np.pi * (CHIRP.frequencies_hz * delay_s - 79e12 * delay_s**2 / 2))
    expected = 300 * ideal * board.response(CHIRP.frequencies_hz)[4, 9]
    np.testing.assert_allclose(world.capture(WAVEFORM)[0, 0, 4, 9], expected, rtol=1e-3)


def test_noise_has_the_stated_level_and_seeds_repeat():
    first, again = (
        make_world("empty", board=Board.random(leakage=0, flaws=()), snr_db=20).capture(WAVEFORM)
        for _ in "ab"
    )
    assert first.std() == pytest.approx(30, rel=0.01)
    np.testing.assert_array_equal(first, again)


def test_a_receding_target_advances_the_phase_from_loop_to_loop():
    world = make_world(
        Scene.point((0, 0, 5), 1, (0, 0, 0.5)), board=Board.random(leakage=0, flaws=()), snr_db=60
    )
    loops = world.capture(replace(WAVEFORM, n_loops=2))[0]
    expected_rad = 4 * np.pi * 0.5 * 12 * 45e-6 / CHIRP.wavelength_m
    assert np.angle(np.vdot(loops[0], loops[1])) == pytest.approx(expected_rad, rel=1e-3)


def test_the_carriage_rounds_to_steps_and_lags_after_a_reversal():
    carriage = Carriage(step_m=4e-6, straightness_m=0, backlash_m=1e-4, flaws=())
    assert carriage.drive_to(0.150975) == pytest.approx(0.150976)
    carriage.drive_to(0.15)
    assert carriage.pose()[0][0] == pytest.approx(1e-4)


def calibrated_at_boresight(world):
    """What is left at each azimuth after dividing by a boresight reflector's own samples."""
    seen = []
    score_reflectors(world, CHIRP, lambda samples: seen.append(samples) or samples, [0])
    flawless = beat_signal(
        Radiator(*LAYOUTS["cascade"].antennas_m, None, CHIRP.frequencies_hz, 79e12), Scene.point((0, 0, 6.8))
    )
    return score_reflectors(
        world, CHIRP, lambda samples: samples * flawless / seen[0], [10, -10, 40, -40, 60, -60]
    )


@pytest.mark.parametrize("patterns", [["antennas"], ["coupling", "pattern"]])
def test_a_board_errs_with_angle_as_tis_turntable_data_do(patterns):
    flaws = {*FLAWS} - {"antennas"} | {*patterns}
    scores = [calibrated_at_boresight(make_world("empty", seed, flaws)) for seed in range(4)]
    at_10, at_40, at_60 = (
        np.mean([[one.phase_deg for one in board] for board in scores], axis=0).reshape(3, 2).mean(axis=1)
    )
    assert 3 < at_10 < 6 and 10 < at_40 < 18 and 17 < at_60 < 30


def test_the_default_board_ripples_along_the_band_as_real_chirps_do():
    logs = Board.random(1).front_end.response(CHIRP.frequencies_hz[32:-32], 0).reshape(192, -1)
    phase_rad = without_line(np.unwrap(np.angle(logs)).T, np.arange(192.0))
    assert 2.9 < np.degrees(phase_rad.std()) < 7.5


@pytest.mark.parametrize("flaw", FLAWS)
def test_each_flaw_changes_a_capture_and_can_be_turned_off(flaw):
    def late_capture(flaws):
        world = make_world("bare" if flaw == "corners" else "attic", flaws=flaws, snr_db=200, bring_up=1)
        world.n_captures = 20
        world.carriage.drive_to(0.19)
        return world.capture(WAVEFORM)

    assert np.abs(late_capture([flaw]) - late_capture([])).mean() / 300 > 1e-3


def test_a_post_echoes_from_its_skin():
    world = make_world(
        Scene(np.ones((1, 3)), np.zeros(1), np.zeros((1, 3)), (Post(0, 1.05, 0.05, 1),)), snr_db=200
    )
    world.board, world.carriage = Board.random(1, leakage=0, flaws=()), Carriage(straightness_m=0, flaws=())
    turn, up_m = np.meshgrid(np.linspace(-0.1, 0.1, 801), np.linspace(-0.01, 0.01, 201))
    skin_m = np.stack([0.05 * np.sin(turn), up_m, 1.05 - 0.05 * np.cos(turn)], axis=-1)
    delay_s = (
        sum(
            np.linalg.norm(skin_m - end_m, axis=-1) for end_m in (world.board.tx_m[0], world.board.rx_m[5])
        ).min()
        / C
    )
    ideal = np.exp(2j * np.pi * (CHIRP.frequencies_hz * delay_s - 79e12 * delay_s**2 / 2))
    expected = 300 * ideal * world.board.response(CHIRP.frequencies_hz)[0, 5]
    np.testing.assert_allclose(world.capture(WAVEFORM)[0, 0, 0, 5], expected, rtol=2e-3)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_simulators_own_antenna_tables_agree_with_the_cores(name):
    array = labcal.board(name)
    own_m = np.add(
        *(
            side[:, None] if first else side
            for first, side in zip((True, False), LAYOUTS[name].antennas_m, strict=True)
        )
    )
    np.testing.assert_allclose(own_m - own_m[0, 0], 2 * (array.virtual_m - array.virtual_m[0, 0]), atol=1e-9)
