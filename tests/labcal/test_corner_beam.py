"""tc on a corner reflector of finite size, and on channels that peak on something else."""

from dataclasses import replace

import numpy as np
import pytest

import labcal
from labcal import MethodOptions
from labcal.arrays import hann, rms
from labcal.dsp.corner_beam import fit_corner_beam
from labcal.model.boards import board
from labcal.model.separable import split_phases
from procedures import load_recording, replay
from sim_devices import Scene
from tests.support import CHIRP, make_world, real, score, simulate

CASCADE = labcal.cascade()


def trihedral(array, apex_m, side_m):
    """Rays through a hexagon of this area, each by its exact path, over the same for a point."""
    grid = np.linspace(-0.7, 0.7, 41)
    spots = (grid[:, None] + 1j * grid).ravel()
    inside = np.all([abs((spots * np.exp(1j * turn * np.pi / 3)).real) < 0.5373 for turn in range(3)], axis=0)
    level = np.cross((0, 1, 0), apex_m) / np.linalg.norm(apex_m)
    offsets_m = side_m * (np.outer(spots[inside].real, level) + np.outer(spots[inside].imag, (0, 1, 0)))
    out, back = (
        np.exp(1j * CHIRP.wavenumber_rad_per_m * np.linalg.norm(apex_m + way_m - side[:, None], axis=-1))
        for way_m, side in ((offsets_m, array.tx_m), (-offsets_m, array.rx_m))
    )
    return out @ back.T / inside.sum() / np.exp(1j * CHIRP.wavenumber_rad_per_m * array.paths_m(apex_m))


def board_errors(seed, shape=(12, 16), own=0.02):
    rng = np.random.default_rng(seed)
    of_tx, of_rx, of_channel = (rng.normal(size=(*size, 2)) for size in ((shape[0], 1), shape[1:], shape))
    return np.exp((of_tx + of_rx) @ (0.15, 3j) + of_channel @ (own, 1j * own))


@pytest.mark.parametrize(
    ("range_m", "azimuth_deg", "side_m"), [(5, 0, 0.09), (6, 0, 0.14), (2.5, 0, 0.06), (4, 40, 0.1)]
)
def test_the_beam_and_the_size_are_found_behind_a_boards_errors(range_m, azimuth_deg, side_m):
    apex_m = range_m * np.array([np.sin(np.radians(azimuth_deg)), 0, np.cos(np.radians(azimuth_deg))])
    true, errors = trihedral(CASCADE, apex_m, side_m), board_errors(1)
    errors[4], errors[:, 7] = 0, np.nan
    beam = fit_corner_beam(true * errors, CASCADE, CHIRP, apex_m)
    left = np.log(true / beam.response / np.mean(true / beam.response))
    assert beam.side_m == pytest.approx(side_m, rel=0.05)
    assert left.real.std() < 0.1 * np.log(abs(true)).std() and np.degrees(left.imag.std()) < 0.7


def test_points_plates_and_single_chips_are_left_alone():
    ahead_m = np.array([0, 0, 5.0])
    assert not any(fit_corner_beam(board_errors(seed), CASCADE, CHIRP, ahead_m) for seed in range(8))
    mirror_m = np.linalg.norm(CASCADE.baseline_m + 2 * ahead_m, axis=-1)
    plate = np.exp(1j * CHIRP.wavenumber_rad_per_m * mirror_m)
    assert fit_corner_beam(plate * board_errors(1), CASCADE, CHIRP, ahead_m) is None
    chip, near_m = board("xwr1843"), ahead_m / 10
    seen = trihedral(chip, near_m, 0.05) * board_errors(1, chip.shape)
    assert fit_corner_beam(seen, chip, CHIRP, near_m) is None


def facing_a_corner(range_m, side_m):
    world = make_world(Scene.point((0, 0, range_m)), snr_db=30)
    sweep, beam = simulate(world), trihedral(CASCADE, np.array([0, 0, range_m]), side_m)
    return world, replace(sweep, samples=sweep.samples * beam[..., None])


def test_tc_takes_the_beam_out_and_tis_method_leaves_it_in():
    world, sweep = facing_a_corner(5, 0.1)
    own, tis = (
        labcal.calibrate(sweep, "tc", MethodOptions(range_m=5, plane_wave=on)) for on in (False, True)
    )
    assert own.quality.verdict == "pass"
    assert own.quality.figures["reflector_side_mm"] == pytest.approx(100, rel=0.1)
    assert score(world, own)["gain_db"] < 0.15 < 0.7 < score(world, tis)["gain_db"]
    assert score(world, own)["phase_deg"] < 0.5 and "reflector_side_mm" not in tis.quality.figures


def test_a_beam_too_deep_to_trust_warns():
    quality = labcal.calibrate(facing_a_corner(3, 0.1)[1], "tc", MethodOptions(range_m=3)).quality
    assert quality.verdict == "warn" and "farther" in quality.reasons[0]


def residual_at_common_range_deg(sweep, calibration, range_m):
    common_m = range_m + np.nanmedian(calibration.channels.range_bias_m)
    read = sweep.samples[0] @ (
        hann(sweep.chirp.n_samples) * np.exp(-1j * common_m * sweep.chirp.beat_rad_per_m)
    )
    return np.degrees(rms(split_phases(np.angle(read)).residual))


def test_channels_that_peak_on_something_else_are_read_where_their_antennas_say():
    world = make_world(Scene.point((0, 0, 5)), snr_db=10)
    sweep, fooled = simulate(world), ([1, 4, 6, 7, 9], [12, 3, 12, 15, 0])
    other_m = 5 + world.board.range_bias_m.mean() + 0.1
    sweep.samples[0][fooled] += (
        2
        * np.abs(sweep.samples[0][fooled]).mean(axis=1, keepdims=True)
        * np.exp(1j * other_m * CHIRP.beat_rad_per_m)
    )
    own, peaks = (
        labcal.calibrate(sweep, "tc", MethodOptions(range_m=5, periodogram=on)) for on in (False, True)
    )
    assert own.quality.separable_residual_deg <= residual_at_common_range_deg(sweep, own, 5)
    assert score(world, own)["range_bias_mm"] < 1 < 5 < score(world, peaks)["range_bias_mm"]
    assert score(world, own)["phase_deg"] < score(world, peaks)["phase_deg"] / 2


JULY, SEPTEMBER = (
    "cascade-ti-board/calibrateResults_high.mat",
    "cascade-ti-board/phaseMismatchCalibration.mat",
)


@pytest.mark.parametrize(
    ("name", "range_m", "most_db"),
    [
        (JULY, 4.50, 0.2),
        (SEPTEMBER, 4.73, 0.1),
        ("cascade-aiuan/20210424.mat", 5.14, 0.16),
        ("cascade-aiuan/mode2_256x128.mat", 5.08, 0.315),
        ("cascade-aiuan/mode1_256x128.mat", 5.07, 0.555),
        ("cascade-chngzz/calibrateResults_high.mat", 6.08, 0.5),
        ("cascade-svenningsson/calibration.mat", 5.02, 0.615),
    ],
)
def test_real_chirps_split_into_tx_and_rx_terms(name, range_m, most_db):
    calibration = replay(real(name), method="tc", options=MethodOptions(range_m=range_m))
    common_deg = residual_at_common_range_deg(load_recording(real(name)).sweep, calibration, range_m)
    assert calibration.quality.figures["separable_residual_db"] < most_db
    assert calibration.quality.separable_residual_deg < common_deg + 0.01


def test_one_boards_gains_agree_with_and_without_a_beam_in_its_chirps():
    july, september = (replay(real(name), method="tc").channels.gain_db for name in (JULY, SEPTEMBER))
    assert np.std(july - september) < 0.5  # With the beam left in, 0.85.
