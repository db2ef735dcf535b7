from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from benchmarks.plain_backprojection import backproject_plainly
from labcal import ChannelErrors
from labcal.dsp.range_doppler import range_doppler
from labcal.dsp.spectrum import amplitudes_at
from labcal.processing import backproject, beam_pattern, detect
from sim_devices import Board, Scene
from tests.support import CHIRP, FULL_M, SHORT_M, WAVEFORM, make_world, simulate

ARRAY = labcal.cascade()
LOOPED = replace(WAVEFORM, n_loops=16)
VELOCITY_BIN = CHIRP.wavelength_m / (2 * 16 * 12 * 45e-6)


@cache
def calibration_from(scene, method=None):
    positions_m = {None: SHORT_M, "tc": [0.0]}.get(method, FULL_M)
    options = labcal.MethodOptions(range_m=6.8 if method == "tc" else None)
    return labcal.calibrate(simulate(make_world(scene, snr_db=25), positions_m), method, options)


def radial(range_m, azimuth_deg, velocity_m_per_s=0.0, echo=1.0):
    direction = np.array([np.sin(np.radians(azimuth_deg)), 0, np.cos(np.radians(azimuth_deg))])
    at_start_m = range_m - velocity_m_per_s * 8 * LOOPED.loop_period_s
    return Scene.point(at_start_m * direction, echo, velocity_m_per_s * direction)


def detected(scene, waveform=LOOPED, **options):
    frame = make_world(scene, snr_db=0).capture(waveform)[0]
    return detect(calibration_from("attic").apply(frame, CHIRP), waveform, ARRAY, **options)


@pytest.mark.parametrize("tx_order", [WAVEFORM.tx_order, (4, 9, 0, 7, 2, 11, 5, 1, 8, 3, 10, 6)])
def test_planted_targets_come_back_and_nothing_else(tx_order):
    planted = [
        (1.23, -50, 0.0),
        (2.9, 50, 0.93),
        (4.41, 12.3, -1.31),
        (7.77, -27, 0.4),
        (9.1, 3, 4.6),
        (12, -41, -2.9),
    ]
    scene = sum((radial(*target) for target in planted[1:]), radial(*planted[0]))
    targets = sorted(detected(scene, replace(LOOPED, tx_order=tx_order)), key=lambda target: target.range_m)
    assert len(targets) == len(planted)
    for target, (range_m, azimuth_deg, velocity) in zip(targets, planted, strict=True):
        assert target.range_m == pytest.approx(range_m, abs=0.1 * CHIRP.range_resolution_m)
        assert target.velocity_m_per_s == pytest.approx(velocity, abs=0.1 * VELOCITY_BIN)
        assert target.azimuth_deg == pytest.approx(azimuth_deg, abs=0.1)


@pytest.mark.parametrize("monostatic", [False, True])
def test_two_targets_in_one_cell_are_told_apart(monostatic):
    targets = detected(radial(9, -10) + radial(9, 20, echo=0.6), monostatic=monostatic)
    assert [target.azimuth_deg for target in targets] == pytest.approx([-10, 20], abs=0.1)


def test_noise_alone_raises_no_alarm():
    assert detected("empty") == []


@pytest.mark.parametrize("source", ["attic", "garden"])
@pytest.mark.parametrize(("range_m", "azimuths_deg"), [(6.8, [0]), (6.8, [20]), (9.7, [-6, 6])])
def test_a_joint_calibration_gives_50_db_sidelobes_on_unseen_reflectors(source, range_m, azimuths_deg):
    scene = sum((radial(range_m, azimuth) for azimuth in azimuths_deg[1:]), radial(range_m, azimuths_deg[0]))
    calibration, raw = calibration_from(source), simulate(make_world(scene, snr_db=40)).samples[0]
    apparent_m = range_m + 0.06 * (source == "garden")
    after, before = (
        beam_pattern(
            amplitudes_at(samples, CHIRP, apparent_m), ARRAY, CHIRP, range_m, n_reflectors=len(azimuths_deg)
        )
        for samples in (calibration.apply(raw, CHIRP), raw)
    )
    assert after.peak_sidelobe_db < -50 and before.peak_sidelobe_db > -10
    assert after.pointing_deg == pytest.approx(azimuths_deg, abs=0.05)


def test_an_untapered_beam_has_the_textbook_width_and_sidelobe():
    pattern = beam_pattern(
        np.exp(1j * CHIRP.echo_phase_rad(ARRAY.paths_m((0, 0, 2)))), ARRAY, CHIRP, 2, kaiser_beta=0
    )
    assert pattern.peak_sidelobe_db == pytest.approx(-13.26, abs=0.1)
    assert pattern.beam_width_deg == pytest.approx(
        np.degrees(0.886 * CHIRP.wavelength_m / (2 * 86 * 0.97589e-3)), abs=0.06
    )


@cache
def turned_sweep():
    return simulate(make_world("two_objects", roll_rad=np.pi / 2), np.arange(-40, 41) * 2e-3)


def plane(n_pixels):
    x_m, y_m = np.meshgrid(np.linspace(-0.15, 0.15, n_pixels), np.linspace(-0.1, 0.1, n_pixels))
    return np.stack([x_m, y_m, np.full_like(x_m, 0.6)], axis=-1)


def corrected(sweep, calibration):
    return replace(sweep, samples=calibration.apply(sweep.samples, CHIRP))


def test_the_kernel_agrees_with_plain_numpy():
    sweep = corrected(turned_sweep(), calibration_from("attic"))
    sweep = replace(sweep, samples=sweep.samples[::10], positions_m=sweep.positions_m[::10])
    fast, plain = (
        backproject(sweep, plane(31), roll_rad=np.pi / 2),
        backproject_plainly(sweep, plane(31), np.pi / 2),
    )
    plain /= sweep.samples.any(axis=-1).mean()  # It counts the uncalibrated channels too.
    assert np.abs(fast - plain).max() < 0.01 * np.abs(plain).max()


@pytest.mark.parametrize(
    ("scene", "method"),
    [("attic", None), ("garden", None), ("attic", "nf"), ("garden", "ff"), ("reflector", "tc")],
)
def test_two_objects_are_sharp_with_each_calibration_and_smeared_without(scene, method):
    pixels_m, calibration = plane(61), calibration_from(scene, method)
    distance_m = np.linalg.norm(
        pixels_m[:, :, None] - Scene.named("two_objects", flaws=()).points_m, axis=-1
    ).min(axis=-1)

    def share_on_the_objects(sweep):
        level = np.abs(backproject(sweep, pixels_m, roll_rad=np.pi / 2)) ** 2
        return level[distance_m < 0.015].sum() / level.sum()

    flawless = turned_sweep().samples / Board.random(1, flaws=()).response(CHIRP.frequencies_hz)
    best = share_on_the_objects(
        replace(turned_sweep(), samples=flawless * calibration.channels.known[..., None])
    )
    assert share_on_the_objects(corrected(turned_sweep(), calibration)) > 0.97 * best
    assert share_on_the_objects(turned_sweep()) < 0.6 * best


def test_compare_sets_common_phase_and_tilt_aside_and_finds_the_antenna_that_changed():
    first = calibration_from("attic")
    old = first.channels
    ramp_rad = 1 - 2 * CHIRP.wavenumber_rad_per_m * ARRAY.virtual_m @ (np.sin(np.radians(3)), 0.02, 0)
    turned = labcal.compare(
        first,
        replace(first, channels=ChannelErrors(old.phase_rad + ramp_rad, old.gain_db + 2, old.range_bias_m)),
    )
    assert "degrees apart" in turned.quality.reasons[0] and turned.quality.figures["phase_deg"] < 1e-6
    assert turned.quality.figures["pointing_deg"] == pytest.approx(3)

    bumped = replace(old, phase_rad=old.phase_rad + 0.5 * (np.arange(16) == 2))
    changed = labcal.compare(first, replace(first, channels=bumped))
    assert changed.quality.verdict == "warn" and np.abs(changed.difference.split()[0].rx).argmax() == 2
    other_board = labcal.calibrate(simulate(make_world("attic", board=Board.random(9, flaws=())), SHORT_M))
    assert labcal.compare(first, other_board).quality.verdict == "fail"


@pytest.mark.parametrize("is_front_view", [True, False])
def test_a_fine_grid_is_interpolated_to_within_40_db_of_every_pixel_worked_out(is_front_view):
    roll_rad = np.pi / 2 * is_front_view
    sweep = simulate(make_world("two_objects", roll_rad=roll_rad), np.arange(12) * 4e-3)
    x_m, other_m = np.meshgrid(*[np.linspace(-0.2, 0.2, 160)] * 2)
    pixels_m = np.stack([x_m, other_m * is_front_view, 0.66 + other_m * (not is_front_view)], axis=-1)
    quick = backproject(sweep, pixels_m, roll_rad=roll_rad)
    each = backproject(sweep, pixels_m.reshape(-1, 3), roll_rad=roll_rad).reshape(quick.shape)
    assert 0 < np.abs(quick - each).max() < 0.01 * np.abs(each).max()


def test_the_compiled_range_doppler_is_the_plain_one():
    frame = (np.random.default_rng(0).normal(size=(32, 3, 43, 128, 2)) @ (1, 1j)).astype(np.complex64)
    np.testing.assert_allclose(range_doppler(frame), range_doppler(frame.astype(complex)), atol=1e-6)
