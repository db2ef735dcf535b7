from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal import InputError, MethodOptions
from sim_devices import Board, Carriage, Scene
from tests.support import CHIRP, SHORT_M, WAVEFORM, make_world, said, score, simulate

BOTH = pytest.mark.parametrize(("method", "scene"), [("ff-joint", "garden"), ("nf-joint", "attic")])
WIDE = replace(WAVEFORM, chirp=replace(CHIRP, slope_hz_per_s=70e12, sample_rate_hz=10e6, n_samples=512))


@cache
def swept(scene):
    world = make_world(scene, snr_db=15)
    return world, simulate(world, SHORT_M)


def with_stop(sweep, stop, samples):
    changed = sweep.samples.copy()
    changed[stop] = samples
    return replace(sweep, samples=changed)


def assert_accurate(world, calibration, verdict="pass"):
    errors = score(world, calibration)
    assert calibration.quality.verdict == verdict, said(calibration)
    assert errors["phase_deg"] < 0.3 and errors["gain_db"] < 0.05 and errors["range_bias_mm"] < 0.2, errors
    assert errors["pointing_deg"] < 0.03


@BOTH
def test_the_right_method_is_chosen_and_says_why(method, scene):
    world, sweep = swept(scene)
    # One stop too few for wide.
    kept = np.arange(13) != 9
    calibration = labcal.calibrate(
        replace(sweep, positions_m=sweep.positions_m[kept], samples=sweep.samples[kept])
    )
    assert calibration.method == method and f"{method} was chosen because" in said(calibration)
    assert calibration.channels.known.sum() == 144 and "TX1-3" in said(calibration)
    assert_accurate(world, calibration)


def test_one_position_is_given_to_tc():
    assert labcal.calibrate(simulate(make_world("reflector"))).method == "tc"


@pytest.mark.parametrize("range_m", [0.7, 1.31, None])
def test_nf_joint_finds_a_raised_target_from_a_rough_range_and_any_positions(range_m):
    target_m = (0.2, 0.06, 0.99)
    world = make_world(Scene.point(target_m) + Scene.named("room", flaws=()), snr_db=15)
    positions_m = [0.0313, -0.05, 0.0071, 0.06, -0.0222, 0.0455, -0.0389, 0.019, 0.0313]
    options = MethodOptions(range_m=range_m, target_height_m=0.06)
    calibration = labcal.calibrate(simulate(world, np.subtract(positions_m, 0.005)), "nf-joint", options)
    assert_accurate(world, calibration)
    assert np.linalg.norm(np.subtract(calibration.target_position_m, target_m)) < 1e-3
    error = np.exp(1j * (calibration.channels.phase_rad - world.board.phase_at(CHIRP.reference_frequency_hz)))
    assert (
        np.degrees(np.angle(error / error.mean())[:3].std()) < 1
        and score(world, calibration)["common_range_bias_mm"] < 1
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_ff_joint_works_in_a_small_room(seed):
    world = make_world("room", seed)
    calibration = labcal.calibrate(simulate(world, SHORT_M, WIDE), "ff-joint")
    assert (calibration.method, calibration.quality.verdict) == ("ff-joint", "pass")
    assert score(world, calibration)["phase_deg"] < 0.6


@BOTH
@pytest.mark.parametrize("n_stops", [4, 7, 30, 100])
def test_plans_of_any_length_tie_the_channels_together(method, scene, n_stops):
    plan_m = labcal.plan_stops(labcal.cascade(), n_stops)
    world = make_world(scene, snr_db=20)
    calibration = labcal.calibrate(simulate(world, [*plan_m, plan_m[0]]), method)
    assert len(np.unique(plan_m)) == n_stops and calibration.quality.verdict == "pass", said(calibration)
    assert score(world, calibration)["phase_deg"] < 1.5 / np.sqrt(n_stops)


@BOTH
def test_a_reversed_rail_is_reported_and_handled(method, scene):
    world, sweep = swept(scene)
    calibration = labcal.calibrate(replace(sweep, positions_m=0.2 - sweep.positions_m), method)
    assert "other way round" in said(calibration)
    assert_accurate(world, calibration)


@BOTH
@pytest.mark.parametrize("stop", [0, 6, 12])
@pytest.mark.parametrize("trouble", ["intruder", "blocked", "misplaced"])
def test_a_spoiled_stop_is_left_out_and_named(method, scene, stop, trouble):
    world, sweep = swept(scene)
    intruded = world.scene + Scene.point(world.scene.points_m[0] * (0.3, 1, 1.01), 2)
    seen = {"intruder": intruded, "blocked": "empty", "misplaced": world.scene}[trouble]
    spoiled = simulate(
        make_world(seen, snr_db=15), [SHORT_M[stop] + 0.003 * (trouble == "misplaced")]
    ).samples[0]
    calibration = labcal.calibrate(with_stop(sweep, stop, spoiled), method)
    assert f"other stops: stop {stop}." in said(calibration)
    assert_accurate(world, calibration, "warn")


@BOTH
@pytest.mark.parametrize("left", ["noise", "zeros"])
def test_dead_channels_become_null_and_harm_no_others(method, scene, left):
    world, sweep = swept(scene)
    samples, dead = sweep.samples.copy(), np.zeros((12, 16), bool)
    dead[:, 6] = dead[8, 1] = True
    samples[:, dead] = swept("empty")[1].samples[:, dead] * (left == "noise")
    calibration = labcal.calibrate(replace(sweep, samples=samples), method)
    assert "RX7" in said(calibration) and "TX9/RX2" in said(calibration)
    assert np.array_equal(calibration.channels.known[3:], ~dead[3:])
    assert_accurate(world, calibration, "warn")


def verdict_or_refusal(sweep, method):
    try:
        calibration = labcal.calibrate(sweep, method)
    except InputError as refusal:
        return "refused", str(refusal)
    return calibration.quality.verdict, said(calibration)


@pytest.mark.parametrize("method", ["ff-joint", "nf-joint", None])
@pytest.mark.parametrize("snr_db", [10, 60])
def test_an_empty_scene_fails(method, snr_db):
    assert verdict_or_refusal(simulate(make_world("empty", snr_db=snr_db), SHORT_M), method)[0] == "fail"


@BOTH
@pytest.mark.parametrize("motion", ["jitter", "creep"])
def test_a_scene_that_moves_throughout_never_passes(method, scene, motion):
    world, rng = make_world(scene), np.random.default_rng(0)
    steps_m = rng.normal(0, 3e-4, (13 if motion == "jitter" else 1, *world.scene.points_m.shape))

    def move(stop):
        world.scene = replace(world.scene, points_m=world.scene.points_m + steps_m[stop % len(steps_m)])

    assert verdict_or_refusal(simulate(world, SHORT_M, before_stop=move), method)[0] in ("fail", "warn")


@BOTH
@pytest.mark.parametrize("scale", [1e-3, 0.1, 0.5, 0.9, 0.95, 1.05, 1.1, 2, 10, 25.4])
def test_positions_in_the_wrong_scale_never_pass(method, scene, scale):
    sweep = swept(scene)[1]
    verdict, reasons = verdict_or_refusal(replace(sweep, positions_m=sweep.positions_m * scale), method)
    assert verdict != "pass" and any(word in reasons for word in ("scale", "unit", "positions")), reasons


@BOTH
@pytest.mark.parametrize("scale", [0, 0.5, 1.1])
def test_a_rail_that_moves_in_the_wrong_scale_never_passes(method, scene, scale):
    sweep = replace(simulate(make_world(scene), SHORT_M * scale), positions_m=SHORT_M)
    assert verdict_or_refusal(sweep, method)[0] in ("fail", "warn")


@BOTH
def test_lost_steps_are_reported(method, scene):
    slipped_m = SHORT_M - 3e-4 * (np.arange(13) > 6)
    calibration = labcal.calibrate(
        replace(simulate(make_world(scene), slipped_m), positions_m=SHORT_M), method
    )
    assert calibration.quality.verdict != "pass"


@pytest.mark.parametrize("second", [Scene.point((0.1, 0, 1.9)), Scene.named("garden", flaws=())])
def test_two_ranges_reveal_the_tx_offset(second):
    board = Board.random(5, tx_shift_m=1e-3, flaws=())
    worlds = [
        make_world(scene, seed, board=board)
        for seed, scene in enumerate([Scene.point((-0.1, 0, 0.7)), second])
    ]
    sweeps = [simulate(world, SHORT_M, WIDE) for world in worlds]
    assert score(worlds[0], labcal.calibrate(sweeps[0]))["phase_deg"] > 2

    together = labcal.calibrate(sweeps, options=MethodOptions(target_height_m=0))

    assert_accurate(worlds[0], together)
    assert together.channels.known.all() and together.budget_deg["tx_offset"] < 0.2
    np.testing.assert_allclose(together.array.baseline_m, board.tx_m[:, None] - board.rx_m, atol=0.15e-3)


def test_runs_at_one_range_leave_the_offset_alone_and_two_boards_fail():
    first, again = (
        simulate(make_world("attic", seed, board=Board.random(1, flaws=())), SHORT_M) for seed in (1, 2)
    )
    together = labcal.calibrate([first, again])
    assert "two distinct ranges" in said(together) and "tx_shift_mm" not in together.quality.figures
    assert labcal.calibrate([first, simulate(make_world("attic", 2), SHORT_M)]).quality.verdict == "fail"


@BOTH
@pytest.mark.parametrize("snr_db", [-3, 30])
def test_the_error_bars_are_honest(method, scene, snr_db):
    actual, stated = [], []
    for seed in range(4):
        world = make_world(scene, seed, snr_db=snr_db)
        calibration = labcal.calibrate(simulate(world, SHORT_M), method)
        errors, sigma = score(world, calibration), calibration.sigma
        actual.append([errors[name] ** 2 for name in ("phase_deg", "gain_db", "range_bias_mm")])
        tables = np.degrees(sigma.phase_rad), sigma.gain_db, sigma.range_bias_m * 1e3
        stated.append([np.nanmean(table[3:] ** 2) for table in tables])
    ratio = np.sqrt(np.mean(actual, axis=0) / np.mean(stated, axis=0))
    assert np.all((ratio > 1 / 1.5) & (ratio < 1.5)), ratio


def test_nf_joint_comes_close_to_the_cramer_rao_bound():
    world = make_world(Scene.point((-0.15, 0, 1)), carriage=Carriage(straightness_m=0, flaws=()), snr_db=0)
    errors = score(world, labcal.calibrate(simulate(world, SHORT_M), "nf-joint"))
    bound_rad = np.sqrt(np.mean(10 ** (-world.board.gain_db[3:] / 10)) / (2 * 256 * 13))
    assert errors["phase_deg"] < 1.3 * np.degrees(bound_rad)
    assert errors["range_bias_mm"] < 1.3e3 * bound_rad / CHIRP.beat_rad_per_m.std()


def test_a_calibration_corrects_another_chirp_in_the_band():
    calibration = labcal.calibrate(swept("attic")[1], options=MethodOptions(target_height_m=0))
    other = replace(CHIRP, start_frequency_hz=79e9, slope_hz_per_s=40e12, n_samples=128)
    world = make_world(Scene.point((0, 0, 4)), board=Board.random(1, leakage=0, flaws=()), snr_db=70)
    corrected = calibration.apply(simulate(world, waveform=replace(WAVEFORM, chirp=other)).samples[0], other)
    path_m = labcal.cascade().paths_m((0, 0, 4))[..., None]
    ratio = corrected / np.exp(2j * np.pi * other.frequencies_hz * path_m / 299_792_458)
    assert np.degrees(np.angle(ratio / ratio.mean()).std()) < 1


def test_error_bars_budget_and_stops_survive_the_file(tmp_path):
    calibration = labcal.calibrate(swept("garden")[1], "ff-joint")
    calibration.save(tmp_path / "cal.json")
    loaded = labcal.Calibration.load(tmp_path / "cal.json")
    np.testing.assert_allclose(loaded.sigma.range_bias_m, calibration.sigma.range_bias_m, atol=1e-9)
    np.testing.assert_allclose(loaded.stops.drift_rad, np.arange(13) * 1e-3, atol=2e-3)
    assert loaded.budget_deg == pytest.approx(calibration.budget_deg, abs=1e-6)
