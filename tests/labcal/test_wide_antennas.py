"""wide on antennas that change with elevation and frequency, on a crooked mount, and from other motions."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal import InputError, MethodOptions
from labcal.diagnostics.coverage import Coverage
from labcal.methods.wide.observe.rail.scanner import split_rows
from sim_devices import Board, Carriage
from sim_devices.world.flaws import FLAWS
from sim_devices.world.hand import Pose
from sim_devices.world.user_score import score_user
from tests.support import CHIRP, FULL_M, SHORT_M, WAVEFORM, make_world, said, simulate

NO_WALLS = tuple(flaw for flaw in FLAWS if flaw != "walls")


def scored(world, calibration):
    plain = replace(calibration, leakage=None)
    return score_user(world, CHIRP, lambda raw, up_deg: plain.apply(raw, CHIRP, elevation_deg=up_deg))


def mounted(scene, mount_deg, flaws=FLAWS, seed=2):
    return make_world(
        scene, seed, flaws, snr_db=20, carriage=Carriage(seed, flaws=flaws, mount_deg=mount_deg)
    )


@cache
def in_a_room():
    world = mounted("lab", (2, 0, -1))
    return world, labcal.calibrate(simulate(world, FULL_M[::2] + 4e-4 * (np.arange(43) % 3)), "wide")


def test_every_figure_that_it_states_is_what_a_user_gets():
    world, calibration = in_a_room()
    got, figures = scored(world, calibration), calibration.quality.figures
    assert calibration.quality.verdict == "pass" and got.phase_deg < 1.6, said(calibration)
    for name, got_deg in [
        ("total_phase_error_deg", got.phase_deg),
        ("quarter_band_error_deg", got.quarter_phase_deg),
        ("off_level_error_deg", got.high_low_phase_deg),
    ]:
        assert 0.55 < got_deg / figures[name] < 1.45, name
    assert abs(got.median_sidelobe_db - figures["implied_sidelobe_db"]) < 4


def test_the_error_of_the_other_rows_is_stated_truly_over_several_boards():
    """Most of it is one antenna's unknown pattern, so it varies widely from board to board."""
    rooms = [in_a_room()]
    for world in (mounted("lab", (2, 0, -1), seed=seed) for seed in (1, 3)):
        rooms.append((world, labcal.calibrate(simulate(world, SHORT_M), "wide")))
    got_deg = [scored(world, calibration).off_line_deg for world, calibration in rooms]
    stated_deg = [calibration.quality.figures["other_rows_error_deg"] for _, calibration in rooms]
    assert 0.7 < np.linalg.norm(got_deg) / np.linalg.norm(stated_deg) < 1.3


def test_the_change_with_elevation_and_frequency_is_worth_having():
    world, calibration = in_a_room()
    got, flat = scored(world, calibration), scored(world, replace(calibration, detail=None))
    assert got.high_low_phase_deg < 0.8 * flat.high_low_phase_deg
    assert got.quarter_phase_deg < 0.8 * flat.quarter_phase_deg


def test_the_mount_is_measured_and_directions_count_from_the_board():
    world, calibration = in_a_room()
    figures = calibration.quality.figures
    assert (figures["mount_yaw_deg"], figures["mount_roll_deg"]) == pytest.approx((2, -1), abs=0.4)
    assert "degrees to the left of square" in said(calibration)
    assert scored(world, calibration).pointing_deg < 0.3


def test_a_wall_fixes_the_horizon():
    world, calibration = in_a_room()
    assert calibration.elevation_is_absolute and scored(world, calibration).horizon_deg < 0.5


def test_a_post_fixes_the_horizon_and_without_one_it_is_called_relative():
    world = mounted("post", (1, 0, 0), NO_WALLS)
    raised_m = world.scene.points_m + np.outer(0.06 * world.scene.points_m[:, 2], (0, 1, 0))
    world.scene = replace(world.scene, points_m=raised_m)
    calibration = labcal.calibrate(simulate(world, SHORT_M), "wide", MethodOptions(target_radius_m=0.05))
    assert calibration.elevation_is_absolute and scored(world, calibration).horizon_deg < 0.5

    world.scene = replace(world.scene, posts=())
    relative = labcal.calibrate(simulate(world, SHORT_M), "wide")
    assert not relative.elevation_is_absolute and "Elevation is relative" in said(relative)
    assert relative.channels.known.all() and scored(world, relative).horizon_deg > 2


def test_corner_reflectors_do_about_as_well_as_points():
    worlds = [make_world("bare", 2, flaws, snr_db=20) for flaws in (FLAWS, set(FLAWS) - {"corners"})]
    corners, points = (scored(world, labcal.calibrate(simulate(world, SHORT_M), "wide")) for world in worlds)
    assert corners.phase_deg < 1.25 * points.phase_deg and corners.gain_db < 1.5 * points.gain_db


def test_the_stated_error_rises_beyond_the_last_echo():
    calibration = labcal.calibrate(simulate(make_world("garden", snr_db=20), SHORT_M), "wide")
    accuracy, (_, high_deg) = calibration.accuracy, calibration.azimuth_range_deg
    inside_deg, beyond_deg = np.interp([0, high_deg + 20], accuracy.azimuth_deg, accuracy.phase_deg)
    assert inside_deg < 0.5 and beyond_deg > 6  # This board is flawless, but a real one would not be.


def test_a_lone_echo_does_not_widen_the_sector():
    assert Coverage.of(np.r_[np.arange(-20.0, 21, 4), 50]).sector_deg == (-22, 22)


def test_reflectors_that_stand_far_apart_span_a_sector_with_gaps():
    coverage = Coverage.of(np.array([-47, -28, -21, -2, -2, -1, 12, 27, 32, 50.0]))
    assert coverage.sector_deg == (-30, 34) and coverage.gaps_deg == ((-21, -2), (12, 27))


def test_a_failed_fit_states_no_accuracy():
    sweep = simulate(make_world("lab", snr_db=20), SHORT_M)
    calibration = labcal.calibrate(replace(sweep, positions_m=1.06 * sweep.positions_m), "wide")
    assert calibration.quality.verdict == "fail" and "moves 0.94" in said(calibration)
    assert calibration.accuracy is None and "total_phase_error_deg" not in calibration.quality.figures


def single_chip(name, seed=1, flaws=FLAWS):
    return make_world("lab", seed, flaws, snr_db=20, board=Board.random(seed, flaws=flaws, name=name))


def in_poses(world, name, displacements_m, yaws_rad=0.0, **more):
    """A pass whose stated positions are those along x."""
    waveform = replace(WAVEFORM, tx_order=tuple(range(len(world.board.tx_m))))
    poses = map(Pose, displacements_m, np.broadcast_to(yaws_rad, len(displacements_m)), [0] * 999)
    return labcal.Sweep(
        chirp=CHIRP,
        array=labcal.board(name),
        positions_m=displacements_m[:, 0],
        samples=[world.frame_in_pose(waveform, number, pose)[0] for number, pose in enumerate(poses)],
        tx_lead_m=np.zeros(len(waveform.tx_order)),
        **more,
    )


def along(count, step_m, height_m=0.0):
    return np.c_[(np.arange(count) - count / 2) * step_m, np.full(count, height_m), np.zeros(count)]


def test_a_wrong_speed_is_corrected_all_the_way():
    sweep = in_poses(single_chip("xwr1843"), "xwr1843", along(120, 0.8e-3))
    slow, fast = (
        labcal.calibrate(replace(sweep, positions_m=sweep.positions_m * s), "wide") for s in (0.97, 1.04)
    )
    speeds = [one.quality.figures["speed_over_stated"] for one in (slow, fast)]
    assert 0.97 * speeds[0] == pytest.approx(1.04 * speeds[1], abs=0.003)
    assert labcal.compare(slow, fast).quality.figures["phase_deg"] < 0.5


def test_each_frames_pose_is_refined(mocker):
    world, rng = make_world("lab", 3, NO_WALLS, snr_db=20), np.random.default_rng(0)
    true_m = along(64, 0.95e-3) + rng.normal(0, (150e-6, 0, 100e-6), (64, 3))
    sweep = in_poses(world, "cascade", true_m, rng.normal(0, 3e-3, 64), is_free_hand=True)
    sweep = replace(sweep, positions_m=along(64, 0.95e-3)[:, 0])
    refined = labcal.calibrate(sweep, "wide")
    mocker.patch("labcal.methods.wide.tuning.POSE_NOISE_MARGIN", np.inf)
    as_stated = labcal.calibrate(sweep, "wide")
    assert np.isfinite(refined.stops.drift_rad).all() and refined.quality.verdict == "pass"
    assert scored(world, refined).phase_deg < 0.9 * scored(world, as_stated).phase_deg


def test_a_second_axis_gives_one_row_of_antennas_its_patterns_over_elevation():
    world = single_chip("xwr1642", flaws=NO_WALLS)
    places_m = np.concatenate([along(90, 0.9e-3, height_m) for height_m in (-4e-3, 0, 2e-3, 9e-3)])
    sweep = in_poses(world, "xwr1642", places_m, heights_m=places_m[:, 1])
    both = labcal.calibrate(sweep)
    row = slice(90, 180)
    one = labcal.calibrate(
        replace(sweep, positions_m=places_m[row, 0], samples=sweep.samples[row], heights_m=None)
    )
    assert both.method == "wide" and both.elevation_is_absolute and not one.elevation_is_absolute, said(both)

    def change_missed_deg(calibration):
        """Of the change from 8 degrees below level to 8 above, which one row cannot know."""
        return scored(world, calibration).high_low_phase_deg

    assert change_missed_deg(both) < 0.9 * change_missed_deg(one)


def test_flickering_heights_form_the_same_rows_and_none_counts_twice():
    heights_m = np.repeat([0, 2e-3, 4e-3, 9e-3], 20) + 5e-5 * (np.arange(80) % 2)
    samples = np.ones((80, 2, 4, CHIRP.n_samples))
    sweep = labcal.Sweep(
        chirp=CHIRP,
        array=labcal.board("xwr1642"),
        positions_m=np.arange(80) % 20 * 1e-3,
        samples=samples,
        heights_m=heights_m,
    )
    main, others = split_rows(sweep)
    assert sorted(name for row in (main, *others) for name in row.names) == sorted(
        map(sweep.stop_name, range(80))
    )
    assert split_rows(sweep.only(np.arange(20)))[1] == ()


def test_a_board_across_the_rail_is_told_what_it_can_get():
    array = labcal.board("xwr1642")
    turned = labcal.AntennaArray("turned", array.tx_m[:, [1, 0, 2]], array.rx_m[:, [1, 0, 2]])
    sweep = labcal.Sweep(
        chirp=CHIRP, array=turned, positions_m=np.arange(20) * 1e-3, samples=np.ones((20, 2, 4, 256))
    )
    with pytest.raises(InputError, match="longest row lies along the rail"):
        labcal.calibrate(sweep, "wide")


def test_too_few_frames_of_a_long_pass_are_named_with_the_count_that_it_takes():
    world = single_chip("xwr1642")
    places_m = along(300, 0.9e-3)[np.sort(np.random.default_rng(0).choice(300, 12, replace=False))]
    quality = labcal.calibrate(in_poses(world, "xwr1642", places_m), "wide").quality
    needed = re.match(r"12 positions over \d+ mm are too few .* It takes about (\d+)", quality.reasons[0])
    assert quality.verdict == "fail" and needed, quality.reasons

    places_m = along(300, 0.9e-3)[
        np.sort(np.random.default_rng(0).choice(300, int(needed[1]), replace=False))
    ]
    assert labcal.calibrate(in_poses(world, "xwr1642", places_m), "wide").quality.verdict != "fail"
