from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal import MethodOptions
from labcal.dsp.tones import estimate_tones
from sim_devices import Board, Carriage, Scene
from tests.support import CHIRP, FULL_M, SHORT_M, make_world, said, score, simulate


@cache
def swept(scene):
    world = make_world(scene, snr_db=15)
    return world, simulate(world, FULL_M)


def test_tone_estimates_reach_the_cramer_rao_bound():
    rng = np.random.default_rng(3)
    range_m = rng.uniform(4.97, 5.03, 2000)
    noise = rng.normal(size=(2000, 256, 2)) @ (1, 1j) / np.sqrt(2)
    samples = np.exp(1j * (0.3 + range_m[:, None] * CHIRP.beat_rad_per_m)) + noise

    tones = estimate_tones(samples, CHIRP, 5.0, np.ones(256))

    bound_m = np.sqrt(6 / 256) / (2 * np.pi) * CHIRP.range_resolution_m
    assert np.std(tones.range_m - range_m) == pytest.approx(bound_m, rel=0.06)
    assert np.std(np.angle(tones.amplitude)) == pytest.approx(1 / np.sqrt(2 * 256), rel=0.06)


@pytest.mark.parametrize("range_m", [6.8, None])
def test_tc_recovers_all_192_channels(range_m):
    world = make_world("reflector", snr_db=30)
    calibration = labcal.calibrate(simulate(world), "tc", MethodOptions(range_m=range_m))
    errors = score(world, calibration)
    assert calibration.quality.verdict == "pass" and calibration.channels.known.all()
    assert errors["phase_deg"] < 0.25 and errors["range_bias_mm"] < 0.15 and errors["gain_db"] < 0.03
    assert calibration.range_bias_is_absolute == (range_m is not None)
    assert (
        errors["common_range_bias_mm"] < 0.1
        if range_m
        else np.nanmin(calibration.channels.range_bias_m) < 1e-3
    )


def test_the_plane_wave_form_keeps_the_curvature():
    world = make_world("reflector", snr_db=30)
    calibration = labcal.calibrate(simulate(world), "tc", MethodOptions(range_m=6.8, plane_wave=True))
    assert 4 < score(world, calibration)["phase_deg"] < 8


def test_the_plain_periodogram_is_limited_by_its_grid():
    world = make_world("reflector", snr_db=30)
    calibration = labcal.calibrate(simulate(world), "tc", MethodOptions(range_m=6.8, periodogram=True))
    grid_mm = CHIRP.range_resolution_m / 16 * 1e3
    assert score(world, calibration)["range_bias_mm"] == pytest.approx(grid_mm / np.sqrt(12), rel=0.2)


def test_a_rough_range_leaves_the_bias_relative():
    calibration = labcal.calibrate(simulate(make_world("reflector")), "tc", MethodOptions(range_m=6.2))
    assert calibration.quality.verdict == "warn" and not calibration.range_bias_is_absolute


def test_ff_calibrates_the_line_and_names_the_rest():
    world, sweep = swept("garden")
    calibration = labcal.calibrate(sweep, "ff")
    errors = score(world, calibration)
    assert calibration.quality.verdict == "pass" and "TX1-3" in said(calibration)
    assert calibration.channels.known.sum() == 144 and not calibration.range_bias_is_absolute
    assert errors["phase_deg"] < 3.2 and errors["range_bias_mm"] < 1.2 and errors["gain_db"] < 0.4


def test_nf_finds_the_target_within_the_papers_centimetre():
    board, carriage = Board.random(4, separable=True, flaws=()), Carriage(straightness_m=0, flaws=())
    world = make_world("attic", board=board, carriage=carriage, snr_db=35)
    calibration = labcal.calibrate(simulate(world, FULL_M), "nf", MethodOptions(range_m=1.1))
    assert np.linalg.norm(np.subtract(calibration.target_position_m, (-0.15, 0, 1))) < 0.01
    errors = score(world, calibration)
    assert errors["phase_deg"] < 0.3 and errors["common_range_bias_mm"] < 10


@pytest.mark.parametrize("method", ["tc", "ff", "nf"])
def test_an_empty_scene_fails_and_says_why(method):
    calibration = labcal.calibrate(swept("empty")[1], method)
    assert calibration.quality.verdict == "fail" and "stands out from the noise" in said(calibration)


@pytest.mark.parametrize(("method", "scene"), [("ff", "garden"), ("nf", "attic")])
def test_reversed_positions_fail(method, scene):
    sweep = swept(scene)[1]
    calibration = labcal.calibrate(replace(sweep, positions_m=-sweep.positions_m), method)
    assert calibration.quality.verdict == "fail" and "direction" in said(calibration)


def test_a_rail_that_never_moved_fails_even_on_one_far_point():
    still = simulate(make_world(Scene.point((0.5, 0, 9))), FULL_M * 0)
    calibration = labcal.calibrate(replace(still, positions_m=FULL_M), "ff")
    assert calibration.quality.verdict == "fail" and "did not move" in said(calibration)


@pytest.mark.parametrize(("method", "scene"), [("ff", "garden"), ("nf", "attic")])
def test_a_dead_receiver_is_named_and_left_null(method, scene):
    world, sweep = swept(scene)
    samples = sweep.samples.copy()
    samples[:, :, 6] = swept("empty")[1].samples[:, :, 6]
    calibration = labcal.calibrate(replace(sweep, samples=samples), method)
    assert calibration.quality.verdict == "warn" and "RX7" in said(calibration)
    assert not calibration.channels.known[:, 6].any() and score(world, calibration)["phase_deg"] < 3.2


def test_the_papers_methods_refuse_a_short_sweep():
    with pytest.raises(labcal.InputError, match=r"need a stop every 0\.97589 mm"):
        labcal.calibrate(simulate(make_world("garden"), SHORT_M), "ff")
