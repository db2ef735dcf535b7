"""Positions from the data alone, against where the simulated hand or rail truly was."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal.arrays import without_line
from labcal.odometry.locate import locate
from labcal.odometry.rail_check import checked_pass
from labcal.odometry.speed_limit import Pace
from labcal.results.quality import Findings
from sim_devices import Board, Scene
from sim_devices.world.flaws import FLAWS
from sim_devices.world.hand import Hand, Pose
from tests.support import CHIRP, WAVEFORM, make_world

CASCADE = replace(WAVEFORM, chirp=replace(CHIRP, n_samples=96, sample_rate_hz=4e6))
CHIP = replace(CASCADE, tx_order=(0, 1, 2), frame_period_s=0.04)
PUSH = Hand(length_m=0.06, speed_m_per_s=0.02, rest_s=0.3, seed=2)


def waveform_of(name):
    return CASCADE if name == "cascade" else CHIP


def frames_in(poses, name="cascade", scene="lab", seed=2):
    """A sweep that states the true positions."""
    waveform, board = waveform_of(name), Board.random(seed, flaws=FLAWS, name=name)
    world = make_world(scene, seed, FLAWS, board=board)
    return labcal.Sweep(
        chirp=waveform.chirp,
        array=labcal.board(name),
        positions_m=[pose.displacement_m[0] for pose in poses],
        samples=np.array([world.frame_in_pose(waveform, *each)[0] for each in enumerate(poses)]),
        tx_lead_m=np.zeros(len(board.tx_m)),
    )


@cache
def pushed(name="cascade", scene="lab", seed=2, **changes):
    hand = replace(PUSH, **changes)
    times_s = np.arange(0, hand.duration_s, waveform_of(name).frame_period_s)
    return frames_in(list(map(hand.pose, times_s)), name, scene, seed)


def located(true, numbers=None):
    """The found positions, the true ones of the same frames, and what was said."""
    numbers, findings = np.arange(len(true.samples)) if numbers is None else numbers, Findings()
    blind = replace(true, positions_m=np.zeros(len(numbers)), samples=true.samples[numbers], names=numbers)
    found = locate(blind, numbers, waveform_of(true.array.name), findings)
    return found.positions_m, true.positions_m[list(map(int, found.names))], findings


def assert_right(found_m, true_m, most_um, most_scale):
    assert np.polyfit(true_m, found_m, 1)[0] == pytest.approx(1, abs=most_scale)
    assert without_line(found_m, true_m).std() * 1e6 < most_um


@pytest.mark.parametrize(
    ("name", "scene", "seed", "most_um", "most_scale"),
    [
        ("cascade", "lab", 2, 50, 0.005),
        ("xwr1843", "lab", 2, 100, 0.02),
        ("xwr1843", "bare", 1, 200, 0.04),
        ("xwr1843aop", "lab", 2, 150, 0.04),
    ],
)
def test_a_push_there_and_back_is_placed_and_its_rests_dropped(name, scene, seed, most_um, most_scale):
    true = pushed(name, scene, seed, n_legs=2, way=(-1, 0, 0))
    found_m, true_m, findings = located(true)
    assert_right(found_m, true_m, most_um, most_scale)
    assert np.ptp(true_m) > 0.059 and np.sum(true_m == true.positions_m[0]) <= 2 and not findings.warnings


def test_lost_and_spoiled_frames_are_bridged():
    true = pushed(n_legs=2, way=(-1, 0, 0))
    true = replace(true, samples=true.samples.copy())
    true.samples[[20, 21, 40]] = true.samples[[20, 21, 40]][..., ::-1, ::-1].conj() * np.arange(96)
    found_m, true_m, findings = located(true, np.delete(np.arange(len(true.samples)), [10, 11, 12, 30]))
    assert_right(found_m, true_m, 50, 0.005)
    assert findings.figures["track_left_out"] == 3 and np.ptp(true_m) > 0.059


def test_a_jerk_beyond_the_ruler_costs_the_shorter_part_and_warns():
    places_m = np.r_[np.arange(70), 100 + np.arange(30)] * 0.7e-3
    found_m, true_m, findings = located(frames_in([Pose(np.r_[x, 0, 0], 0, 0) for x in places_m], "xwr1843"))
    assert_right(found_m, true_m, 100, 0.02)
    assert len(found_m) == 70 and "30 of 100 frames could not be placed" in findings.warnings[0]


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("cascade", {"length_m": 0.5, "speed_m_per_s": 0.4, "unevenness": 0.1}, "too fast"),
        ("cascade", {"length_m": 0.2, "speed_m_per_s": 0.16, "unevenness": 0.1}, "too fast"),
        ("cascade", {"length_m": 0.6, "speed_m_per_s": 0.35, "seed": 3}, "too fast"),
        ("xwr1843", {"length_m": 0.3, "speed_m_per_s": 0.3}, "too fast"),
        ("cascade", {"length_m": 0.02}, "too short"),
        ("xwr1843", {"length_m": 0.02, "way": (0, 0, 0), "wobble": 0}, "too short: the radar went 0 mm"),
        ("cascade", {"length_m": 0.045, "speed_m_per_s": 0.03, "turn_rad": 0.1}, "turning"),
        ("xwr1843", {"length_m": 0.02, "way": (0, 0, 0), "turn_rad": 0.4}, "turning"),
        ("cascade", {"length_m": 0.04, "way": (0, 0, 1)}, "moving the wrong way"),
        ("cascade", {"way": (0, 0, 1), "seed": 3}, "moving the wrong way"),
        ("xwr1843", {"way": (0, 1, 0)}, "moving the wrong way"),
        ("xwr1843", {"scene": "empty"}, "too few echoes"),
    ],
)
def test_a_wrong_motion_is_refused_in_its_own_words(name, changes, words):
    with pytest.raises(labcal.InputError, match=words):
        located(pushed(name, **changes))


def test_one_reflector_gives_no_positions():
    poses = [Pose(np.r_[x, 0, 0], 0, 0) for x in np.arange(70) * 0.7e-3]
    with pytest.raises(labcal.InputError, match="too few echoes"):
        located(frames_in(poses, "xwr1843", Scene.point((0.5, 0, 3))))


def test_the_top_speed_follows_from_the_array_the_period_and_the_loops():
    def top_mm_per_s(name, **changes):
        waveform = replace(CHIP, **changes)
        return Pace.of(labcal.board(name), waveform).top_step_m / waveform.frame_period_s * 1e3

    assert top_mm_per_s("xwr1843") == pytest.approx(3.5 * 0.95 / 0.04, rel=1e-3)
    assert top_mm_per_s("xwr1843", tx_order=(0,), frame_period_s=0.02) == pytest.approx(71.2, rel=1e-3)
    assert top_mm_per_s("xwr1843", n_loops=200) == pytest.approx(3.82 / 8 / (600 * 45e-6), rel=0.01)
    with pytest.raises(labcal.InputError, match="four channels side by side"):
        top_mm_per_s("xwr6843ods", tx_order=(0,))


@cache
def steady_pass(name):
    step_m = 1.3e-3 if name == "cascade" else 0.65e-3
    return frames_in([Pose(np.r_[x, 0, 0], 0, 0) for x in np.arange(0, 0.07, step_m)], name)


@pytest.mark.parametrize("name", ["cascade", "xwr1843"])
@pytest.mark.parametrize(
    ("error", "words"),
    [
        (lambda x_m: 0 * x_m, None),
        (lambda x_m: -2 * x_m, None),
        (lambda x_m: 0.4e-3 * (x_m > 0.03), "slipped 1 time"),
        (lambda x_m: 0.1 * x_m, "speed was 0.9"),
        (lambda x_m: 1e-3 * np.cos(x_m / 0.07 * 2 * np.pi), "unevenly"),
    ],
    ids=["sound", "counted backward", "slip", "speed", "uneven"],
)
def test_a_pass_names_what_its_rail_did_and_uses_the_measured_positions(name, error, words):
    true, findings = steady_pass(name), Findings()
    stated = replace(true, positions_m=true.positions_m + error(true.positions_m))
    checked = checked_pass(stated, findings)
    if words is None:
        assert checked is stated and not findings.found and "rail_uneven_um" in findings.figures
        return
    assert len(findings.warnings) == 1 and words in findings.warnings[0]
    assert_right(checked.positions_m, true.positions_m, 60, 0.005 if name == "cascade" else 0.02)
    assert findings.figures["rail_slip_mm"] == pytest.approx(0.4 * ("slip" in words), abs=0.07)
