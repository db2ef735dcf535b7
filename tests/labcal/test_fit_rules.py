"""What the fits do about drift, chirps and their own blind spots, and where their verdicts turn."""

import math
from dataclasses import replace

import numpy as np
import pytest

import labcal
from labcal.processing import backproject
from sim_devices import Board, Carriage, Scene
from tests.support import CHIRP, SHORT_M, WAVEFORM, make_world, said, score, simulate

BOTH = pytest.mark.parametrize(("method", "scene"), [("ff-joint", "garden"), ("nf-joint", "attic")])
C = 299_792_458


@BOTH
@pytest.mark.parametrize("times_s", [None, np.r_[0:6, 60:66, 70.0]])
def test_drift_does_not_turn_the_beam_however_the_stops_are_timed(method, scene, times_s):
    world = make_world(
        scene, snr_db=20, drift_rad_per_capture=0, carriage=Carriage(straightness_m=0, flaws=())
    )
    sweep = simulate(world, SHORT_M)
    elapsed = np.arange(13) / 12 if times_s is None else times_s / times_s[-1]
    drift = np.exp(1j * np.radians(25) * elapsed).astype(np.complex64)
    drifting = replace(sweep, samples=sweep.samples * drift[:, None, None, None], times_s=times_s)

    calibration = labcal.calibrate(drifting, method)

    assert score(world, calibration)["pointing_deg"] < 0.005
    np.testing.assert_allclose(np.degrees(calibration.stops.drift_rad), 25 * elapsed, atol=0.5)


def test_the_total_error_takes_in_a_tx_block_that_is_off_by_its_tolerance():
    world = make_world("attic", board=Board.random(1, tx_shift_m=0.6e-3, flaws=()), snr_db=20)
    calibration = labcal.calibrate(simulate(world, SHORT_M), "nf-joint")
    figures, budget = calibration.quality.figures, calibration.budget_deg
    assert score(world, calibration)["phase_deg"] == pytest.approx(budget["tx_offset"], rel=0.2)
    assert figures["total_phase_error_deg"] == pytest.approx(
        math.hypot(figures["phase_sigma_deg"], *budget.values())
    )


@BOTH
@pytest.mark.parametrize(("rms_um", "verdict"), [(40, "pass"), (100, "warn"), (200, "fail")])
def test_a_crooked_rail_is_graded(method, scene, rms_um, verdict):
    sweep = simulate(make_world(scene, snr_db=20), SHORT_M)
    wave = np.cos(2 * np.pi * SHORT_M / 0.041)
    turn = np.exp(4j * np.pi * rms_um * 1e-6 * wave / wave.std() / CHIRP.wavelength_m).astype(np.complex64)
    calibration = labcal.calibrate(replace(sweep, samples=sweep.samples * turn[:, None, None, None]), method)
    assert calibration.quality.verdict == verdict, said(calibration)
    assert ("from a straight line" in said(calibration)) == (verdict != "pass")


def with_revisit(change):
    """The paper's plan, whose methods take the revisit as it is and leave no stop out."""
    world = make_world("attic", snr_db=20)
    positions_m = labcal.plan_moves(labcal.cascade()).positions_m
    sweep = simulate(
        world, [*positions_m, positions_m[0]], before_stop=lambda stop: stop == 86 and change(world)
    )
    return labcal.calibrate(sweep, "nf")


@pytest.mark.parametrize(("shift_um", "verdict"), [(20, "pass"), (70, "warn"), (250, "fail")])
def test_a_shifted_revisit_is_graded(shift_um, verdict):
    calibration = with_revisit(
        lambda world: world.carriage.drive_to(world.carriage.motor_m + shift_um * 1e-6)
    )
    assert calibration.quality.verdict == verdict, said(calibration)
    assert calibration.quality.figures["revisit_shift_um"] == pytest.approx(shift_um, rel=0.4, abs=20)


@pytest.mark.parametrize(("change_deg", "verdict"), [(1, "pass"), (3.5, "warn"), (8, "fail")])
def test_antennas_that_changed_by_the_revisit_are_graded(change_deg, verdict):
    def restart(world):
        turn_rad = np.radians(change_deg) * np.resize([1, -1], 16)
        world.board = replace(world.board, phase_rad=world.board.phase_rad + turn_rad)

    calibration = with_revisit(restart)
    assert calibration.quality.verdict == verdict and "um off" not in said(calibration), said(calibration)


def test_runs_with_different_chirps_are_brought_to_one_frequency():
    higher = replace(WAVEFORM, chirp=replace(CHIRP, start_frequency_hz=77.5e9))
    worlds = [make_world("attic", seed, board=Board.random(1, flaws=()), snr_db=20) for seed in (1, 2)]
    together = labcal.calibrate(
        [simulate(worlds[0], SHORT_M), simulate(worlds[1], SHORT_M, higher)], "nf-joint"
    )
    assert together.quality.verdict == "pass" and score(worlds[0], together)["phase_deg"] < 0.2


def test_an_echo_has_the_phase_of_the_ramp_less_that_of_its_delayed_copy():
    def ramp_rad(time_s):
        return 2 * np.pi * (CHIRP.start_frequency_hz * time_s + CHIRP.slope_hz_per_s * time_s**2 / 2)

    path_m = np.array([2.0, 24.0])
    middle_s = CHIRP.adc_start_s + (CHIRP.n_samples - 1) / 2 / CHIRP.sample_rate_hz
    expected_rad = ramp_rad(middle_s) - ramp_rad(middle_s - path_m / C)
    np.testing.assert_allclose(CHIRP.echo_phase_rad(path_m), expected_rad, rtol=0, atol=1e-6)


def test_a_far_point_is_imaged_with_its_own_phase():
    flawless = replace(
        Board.random(leakage=0, flaws=()),
        **dict.fromkeys(("phase_rad", "gain_db", "range_bias_m"), np.zeros((12, 16))),
    )
    world = make_world(
        Scene.point((0, 0, 10), 1j), board=flawless, carriage=Carriage(straightness_m=0, flaws=())
    )
    assert np.angle(backproject(simulate(world), np.array([[0, 0, 10.0]])), deg=True) == pytest.approx(
        90, abs=2
    )


def test_a_fit_that_does_not_converge_says_so(mocker):
    mocker.patch("labcal.methods.joint.redundant_fit._MAX_STEPS", 1)
    calibration = labcal.calibrate(simulate(make_world("garden"), SHORT_M), "ff-joint")
    assert calibration.quality.verdict != "pass" and "did not converge" in said(calibration)
