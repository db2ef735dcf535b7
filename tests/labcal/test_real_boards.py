"""Verdicts and stated accuracy on a simulated board with a real one's flaws."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal import MethodOptions
from sim_devices import Scene
from sim_devices.world.flaws import FLAWS
from tests.support import CHIRP, FULL_M, SHORT_M, make_world, said, score, simulate, user_gets

CASES = {
    "nf-joint": ("post", SHORT_M, MethodOptions(target_radius_m=0.05)),
    "ff-joint": ("garden", SHORT_M, None),
    "tc": ("reflector", [0.0], MethodOptions(range_m=6.8)),
    "nf": ("attic", [*FULL_M, FULL_M[0]], None),
    "ff": ("garden", [*FULL_M, FULL_M[0]], None),
}


@cache
def real_sweep(scene, seed=1):
    world = make_world(scene, seed, FLAWS, snr_db=20)
    return world, simulate(world, SHORT_M)


@pytest.mark.parametrize(
    ("method", "seed"), [*((method, 1) for method in CASES), ("nf-joint", 2), ("ff-joint", 2)]
)
def test_a_sound_recording_passes_and_its_stated_accuracy_holds_to_the_sectors_edges(method, seed):
    scene, plan_m, options = CASES[method]
    world = make_world(scene, seed, FLAWS, snr_db=20)
    calibration = labcal.calibrate(simulate(world, plan_m), method, options)
    figures, (low_deg, high_deg) = calibration.quality.figures, calibration.azimuth_range_deg
    scores = user_gets(world, calibration, np.linspace(low_deg, high_deg, 5))
    assert calibration.quality.verdict == "pass" and high_deg - low_deg >= 10, said(calibration)
    assert 0.3 < max(one.phase_deg for one in scores) / figures["total_phase_error_deg"] < 2
    assert -10 < max(one.sidelobe_db for one in scores) - figures["implied_sidelobe_db"] < 4


def test_a_room_full_of_multipath_is_not_said_to_have_moved():
    calibration = labcal.calibrate(real_sweep("lab")[1], "ff-joint")
    assert calibration.quality.verdict == "pass" and calibration.quality.figures["model_misfit"] > 0.2


@pytest.mark.parametrize("scene", ["attic", Scene.point((-0.15, 0, 1))])
def test_drift_between_the_chips_is_not_taken_for_lost_steps(scene):
    sweep = simulate(make_world(scene, snr_db=25), SHORT_M)
    by_chip_rad = np.radians(0.4) * np.array([-1, 0.5, 1, -0.5]) * np.linspace(0, 1, 13)[:, None]
    turn = np.exp(1j * (np.repeat(by_chip_rad, 3, 1)[:, :, None] + np.repeat(by_chip_rad, 4, 1)[:, None]))
    calibration = labcal.calibrate(replace(sweep, samples=sweep.samples * turn[..., None]), "nf-joint")
    assert calibration.quality.verdict == "pass", said(calibration)


@pytest.mark.parametrize("scene", ["attic", Scene.point((-0.15, 0, 1))])
def test_a_warm_up_curve_is_not_blamed_on_the_scale(scene):
    sweep = simulate(make_world(scene, snr_db=20), SHORT_M)
    warming = np.exp(-1j * np.radians(25) * np.expm1(-np.arange(13) / 3))
    calibration = labcal.calibrate(
        replace(sweep, samples=sweep.samples * warming[:, None, None, None]), "nf-joint"
    )
    assert calibration.quality.verdict == "pass" or "Either the radar was still warming" in said(calibration)
    assert "steps per mm" not in said(calibration)


@pytest.mark.parametrize("common_bias_m", [0.02, 0.11])
@pytest.mark.parametrize("scale", [0.96, 1.04])
@pytest.mark.parametrize("scene", ["attic", "post"])
def test_a_wrong_scale_is_named_whatever_the_boards_bias(scene, scale, common_bias_m):
    sweep = real_sweep(scene)[1]
    samples = sweep.samples * np.exp(1j * (common_bias_m - 0.06) * CHIRP.beat_rad_per_m)
    wrong = replace(sweep, samples=samples, positions_m=sweep.positions_m / scale)
    calibration = labcal.calibrate(wrong, "nf-joint")
    assert calibration.quality.verdict == "fail" and "steps per mm" in said(calibration)
    assert calibration.quality.figures["scale_error"] == pytest.approx(0.04, abs=0.006)


@pytest.mark.parametrize(("scale", "verdict"), [(1.004, "pass"), (1.018, "warn")])
def test_a_small_scale_error_is_graded(scale, verdict):
    sweep = real_sweep("attic")[1]
    assert (
        labcal.calibrate(replace(sweep, positions_m=sweep.positions_m / scale), "nf-joint").quality.verdict
        == verdict
    )


def test_a_lone_target_says_how_well_it_could_check_the_scale():
    sweep = simulate(make_world(Scene.point((-0.15, 0, 1)), snr_db=20), SHORT_M)
    assert "scale could not be checked" in said(labcal.calibrate(sweep, "nf-joint"))
    wrong = labcal.calibrate(replace(sweep, positions_m=sweep.positions_m / 1.07), "nf-joint")
    assert wrong.quality.verdict != "pass" and "scale says, or the rail is bowed" in said(wrong)


def test_a_post_of_known_radius_gives_every_channel_and_the_absolute_bias():
    world = make_world(Scene.named("post", flaws=["size"]), snr_db=20)
    calibration = labcal.calibrate(simulate(world, SHORT_M), "nf-joint", MethodOptions(target_radius_m=0.05))
    errors = score(world, calibration)
    assert (
        errors["phase_deg"] < 0.3
        and errors["common_range_bias_mm"] < 1
        and calibration.range_bias_is_absolute
    )
    assert user_gets(world, calibration, [0])[0].raised_phase_deg < 0.5


def test_the_raised_transmitters_need_a_stated_height():
    world = make_world(Scene.point((-0.1, -0.05, 1)), snr_db=20)
    sweep = simulate(world, SHORT_M)
    unasked = labcal.calibrate(sweep, "nf-joint")
    assert (
        not unasked.channels.known[:3].any()
        and unasked.channels.known[3:].all()
        and "--height" in said(unasked)
    )
    told = labcal.calibrate(sweep, "nf-joint", MethodOptions(target_height_m=-0.05))
    assert user_gets(world, told, [0])[0].raised_phase_deg < 0.5


def test_tc_does_not_pass_a_target_that_the_sweep_shows_off_boresight():
    world = make_world("attic", snr_db=20)
    sweep = simulate(world, SHORT_M)
    swept = labcal.calibrate(sweep, "tc", MethodOptions(range_m=1.011))
    assert swept.quality.verdict == "warn" and "-8.5 degrees off boresight" in said(swept)
    assert score(world, swept)["pointing_deg"] < 0.1
    one_stop = replace(sweep, samples=sweep.samples[6:7], positions_m=sweep.positions_m[6:7])
    compared = labcal.compare(swept, labcal.calibrate(one_stop, "tc", MethodOptions(range_m=1.011)))
    assert compared.quality.verdict == "fail" and "degrees apart" in said(compared)


@pytest.mark.parametrize("method", ["ff-joint", "nf-joint"])
@pytest.mark.parametrize("over_noise_db", [0, 6, 13, 30])
def test_a_stuck_rail_never_passes_however_weak_the_echo(method, over_noise_db):
    scene = Scene.point((0.3, 0, 1.2) if method == "nf-joint" else (0, 0, 9))
    sweep = simulate(make_world(scene, snr_db=over_noise_db - 22), SHORT_M * 0)
    assert labcal.calibrate(replace(sweep, positions_m=SHORT_M), method).quality.verdict != "pass"
