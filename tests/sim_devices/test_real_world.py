"""Antennas, walls, corner reflectors, the mount and restarts, each against theory or real figures."""

from dataclasses import replace

import numpy as np
import pytest

import labcal
import procedures
from labcal.model.channels import chips_of
from labcal.model.separable import chip_phases
from procedures.bench.simulation import world_of
from sim_devices import Board, Carriage, Fault, Scene, SimulatedBench
from sim_devices.world.antennas import along_chirp
from sim_devices.world.echoes import Radiator, beat_signal
from sim_devices.world.flaws import FLAWS
from sim_devices.world.layouts import LAYOUTS
from sim_devices.world.shapes import Corner
from sim_devices.world.user_score import score_user
from sim_devices.world.walls import Image, Mirror, Room, Wall
from tests.procedures.benches import quick_bench
from tests.support import CHIRP, WAVEFORM, make_world, simulate

C = 299_792_458
TX_M, RX_M = LAYOUTS["cascade"].antennas_m
FLAWLESS = Radiator(TX_M, RX_M, None, CHIRP.frequencies_hz, CHIRP.slope_hz_per_s)
SILENT = Scene.point((0, 0, 5), 0)


def echo_of(path_m):
    delay_s = path_m[..., None] / C
    return np.exp(2j * np.pi * delay_s * (CHIRP.frequencies_hz - CHIRP.slope_hz_per_s * delay_s / 2))


def path_m(out_m, back_m):
    return np.add.outer(np.linalg.norm(out_m - TX_M, axis=1), np.linalg.norm(back_m - RX_M, axis=1))


def test_an_antenna_adds_its_late_copies_at_every_frequency():
    board, target_m = Board.random(3, flaws=["antennas"]), np.array([2.0, 0.6, 3.0])
    antennas, ways_m = board.front_end.antennas, target_m - np.r_[TX_M, RX_M]
    ways = ways_m / np.linalg.norm(ways_m, axis=1, keepdims=True)
    ahead_m = np.einsum("acd,ad->ac", antennas.places_m, ways[:, :2])
    cycles = np.multiply.outer(antennas.paths_m, CHIRP.frequencies_hz - 78.5e9)
    cycles -= np.multiply.outer(ahead_m, CHIRP.frequencies_hz)
    copies = np.sum(antennas.strengths[..., None] * np.exp(2j * np.pi * cycles / C), axis=1)
    gains = 1 + (2 - ways[:, 2:]) * copies
    got = beat_signal(FLAWLESS._replace(front_end=board.front_end), Scene.point(target_m))
    expected = echo_of(path_m(target_m, target_m)) * gains[:12, None] * gains[12:]
    np.testing.assert_allclose(got, expected, atol=1e-3)


def receivers_deg(seed, up_sine=0.0):
    """(78.3, 79.2 or 80 GHz, rx, azimuth), against the mean of the four."""
    sines = np.linspace(-0.86, 0.86, 87)
    ways = np.c_[sines, np.full_like(sines, up_sine), np.sqrt(1 - sines**2 - up_sine**2)]
    antennas = Board.random(seed, flaws=["antennas"], name="xwr1443").front_end.antennas
    at_knots = antennas.at_knots(np.tile(ways, (7, 1, 1)), np.array([78.34e9, 79.97e9]))
    phase_deg = np.degrees(np.angle(along_chirp(at_knots, 3)[:, 3:]))
    return phase_deg - phase_deg.mean(axis=1, keepdims=True)


def test_a_single_chips_patterns_change_with_band_and_elevation_as_a_real_ones_do():
    level, raised = (np.array([receivers_deg(seed, up) for seed in range(12)]) for up in (0, 0.12))
    low, middle, high = np.moveaxis(level - level.mean(axis=-1, keepdims=True), 1, 0)
    assert 2.2 < middle.std() < 4.5
    assert 0.15 < np.corrcoef(low.ravel(), high.ravel())[0, 1] < 0.5
    assert 1.6 < (raised - level)[:, 1].std() < 2.2


def test_a_wall_shows_an_object_again_and_the_radar_itself():
    wall, object_m = Wall(np.array([1.0, 0, 0]), 2.0, 0.3), np.array([1.0, 0.2, 4.0])
    image_m = np.array([3.0, 0.2, 4.0])
    np.testing.assert_allclose(wall.mirrored(object_m), image_m)
    got = beat_signal(FLAWLESS, replace(Scene.point(object_m), images=(Image(0, image_m, 0.5),)))
    ways = (object_m, object_m), (object_m, image_m), (image_m, object_m), (image_m, image_m)
    echoes = np.array([echo_of(path_m(*way)).ravel() for way in ways]).T
    shares = np.linalg.lstsq(echoes, got.ravel())[0]
    np.testing.assert_allclose(abs(shares), [1, 0.5, 0.5, 0.25], rtol=1e-3)
    np.testing.assert_allclose(echoes @ shares, got.ravel(), atol=5e-3)

    front = Wall(np.array([0, 0, 1.0]), 6.0, 0.3)
    got = beat_signal(FLAWLESS, replace(SILENT, mirrors=(Mirror((front,), 1),)))
    np.testing.assert_allclose(
        got, echo_of(np.hypot(12, np.linalg.norm(TX_M[:, None] - RX_M, axis=-1))), atol=1e-3
    )


def test_objects_stand_inside_the_room_at_many_heights():
    rng = np.random.default_rng(1)
    room = Room.random(rng)
    points_m = room.moved_inside(Scene.named("lab", flaws=()).points_m, rng)
    for wall in (room.front, *room.sides, room.floor, room.ceiling):
        assert np.all(points_m @ wall.normal < wall.distance_m)
    assert np.degrees(np.arcsin(points_m[:, 1] / np.linalg.norm(points_m, axis=1)).std()) > 5
    scene = Scene.named("lab", flaws=["walls"])
    assert len(scene.images) == 40 and scene.mirrors


def test_a_small_corners_beam_falls_with_the_baseline_as_theory_says():
    apex_m, side_m = np.array([0, 0, 6.0]), 0.06
    got = beat_signal(FLAWLESS, replace(SILENT, corners=(Corner(apex_m, side_m, 1),)))
    hexagons_moment = 5 / (36 * np.sqrt(3))  # A square's is 1 / 12.
    alpha = (2 * np.pi * CHIRP.frequencies_hz / C * side_m / 6) ** 2 * hexagons_moment / 2
    squared_m2 = np.sum((TX_M[:, None] - RX_M) ** 2, axis=-1)
    np.testing.assert_allclose(-np.log(abs(got)), np.multiply.outer(squared_m2, alpha), rtol=0.03)


def test_tc_finds_the_simulated_corners_size_behind_every_flaw():
    world = make_world("reflector", flaws=FLAWS, snr_db=20)
    calibration = labcal.calibrate(simulate(world), "tc", labcal.MethodOptions(range_m=6.8))
    found_mm = calibration.quality.figures["reflector_side_mm"]
    assert found_mm == pytest.approx(world.scene.corners[0].side_m * 1e3, rel=0.1)
    got = score_user(world, CHIRP, lambda samples, _: calibration.apply(samples, CHIRP), [0])
    assert got.gain_db < 0.2 and got.phase_deg < 0.7 and got.pointing_deg < 0.05


@pytest.mark.parametrize(
    ("mount_deg", "on_rail_m", "to_the_board_m"),
    [
        ((30, 0, 0), (2, 0, 12**0.5), (0, 0, 4)),
        ((0, 30, 0), (0, 2, 12**0.5), (0, 0, 4)),
        ((0, 0, 90), (0, 1, 4), (1, 0, 4)),
    ],
)
def test_a_crooked_board_sees_the_room_turned_patterns_and_all(mount_deg, on_rail_m, to_the_board_m):
    def seen(target_m, mount_deg):
        carriage = Carriage(straightness_m=0, flaws=(), mount_deg=mount_deg)
        world = make_world(Scene.point(target_m), flaws=["antennas"], carriage=carriage, snr_db=200)
        return world.capture(WAVEFORM) / 300

    np.testing.assert_allclose(seen(on_rail_m, mount_deg), seen(to_the_board_m, (0, 0, 0)), atol=3e-3)


def beyond_chips_deg(ratio):
    """The rms phase of these channels, and what is left of it after one term per side of each chip."""
    chips, turns = chips_of(np.ones((12, 16), bool)), ratio.ravel()
    left = turns * np.exp(-1j * chips @ chip_phases(turns, chips))
    return tuple(np.degrees(np.angle(one * one.mean().conj()).std()) for one in (turns, left))


@pytest.mark.parametrize(
    ("flaws", "faults", "least_deg"), [(["restart"], [], 3), ([], [Fault("phase_jump", times=2)], 10)]
)
def test_a_bring_up_moves_chips_and_not_antennas(flaws, faults, least_deg):
    with SimulatedBench(world := make_world("empty", flaws=flaws), faults=faults) as bench:
        responses = [bench._board.rf_init() and world.response(CHIRP.frequencies_hz)[..., 0] for _ in "ab"]
    moved_deg, left_deg = beyond_chips_deg(responses[1] / responses[0])
    assert moved_deg > least_deg and left_deg < 0.01


def test_a_capture_comes_after_a_restart_unless_the_bench_file_says_otherwise(tmp_path):
    def captured(name, **settings):
        simulator = {"scene": "reflector", "flaws": ["restart"], "snr_db": 30, **settings}
        procedures.capture(quick_bench(simulator=simulator), tmp_path / name)
        return procedures.load_recording(tmp_path / name).sweep.samples[0]

    ratio = np.sum(captured("later") * captured("as swept", bring_up=0).conj(), axis=-1)
    moved_deg, left_deg = beyond_chips_deg(ratio)
    assert moved_deg > 3 and left_deg < 0.5


def test_another_room_holds_the_same_board():
    here, there = (world_of(quick_bench(simulator={"flaws": FLAWS, "room": room})) for room in (0, 1))
    np.testing.assert_array_equal(here.response(CHIRP.frequencies_hz), there.response(CHIRP.frequencies_hz))
    np.testing.assert_array_equal(
        here.board.front_end.antennas.strengths, there.board.front_end.antennas.strengths
    )
    assert not np.isin(here.scene.points_m[1:], there.scene.points_m).any() and here.seed != there.seed


@pytest.mark.parametrize("name", ["cascade", "xwr1843", "xwr6843aop"])
def test_the_user_score_tells_planted_errors_apart(name):
    world = make_world("empty", board=Board.random(1, flaws=(), name=name))
    chirp = replace(CHIRP, n_samples=64, sample_rate_hz=2e6)
    response, array = world.response(chirp.frequencies_hz), labcal.board(name)
    across_rad, up_rad, _ = np.moveaxis(2 * chirp.wavenumber_rad_per_m * array.virtual_m, -1, 0)
    line = array.on_line
    rough_rad = np.random.default_rng(1).normal(size=array.shape)
    rough_rad -= np.polyval(np.polyfit(across_rad[line], rough_rad[line], 1), across_rad)
    rough_rad *= np.radians(3) / rough_rad[line].std()

    def scored(error_rad):
        return score_user(
            world, chirp, lambda raw, up_deg: raw / response * np.exp(1j * error_rad(up_deg)), [0, 60]
        )

    turned = scored(lambda _: (0.03 * across_rad + 0.02 * up_rad)[..., None])
    assert turned.pointing_deg == pytest.approx(np.degrees(0.06), rel=0.01)
    assert turned.horizon_deg == pytest.approx(np.degrees(0.02), abs=0.03)
    assert max(turned.phase_deg, turned.quarter_phase_deg, turned.off_line_deg) < 0.1
    off_level = scored(lambda up_deg: rough_rad[..., None] * (up_deg != 0))
    assert off_level.phase_deg < 0.01 and off_level.high_low_phase_deg == pytest.approx(3, rel=0.01)
    assert off_level.off_line_deg > 1
    at_the_top = scored(lambda _: rough_rad[..., None] * (np.arange(64) >= 48))
    assert at_the_top.phase_deg < 0.4 and at_the_top.quarter_phase_deg == pytest.approx(3, rel=0.01)
