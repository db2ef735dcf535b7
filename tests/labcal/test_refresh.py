"""`refresh` on a board whose antennas and restart are planted."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal import InputError
from labcal.arrays import without_line
from labcal.diagnostics.limits import Limit
from labcal.dsp.leakage import Leakage
from labcal.results.quality import Finding
from tests.planted import REFERENCE_HZ, C, PlantedBoard
from tests.rooms import furnished, moved, promising, seen_from, through_a_corner
from tests.support import CHIRP, said

BOARD = PlantedBoard(labcal.cascade())
OLD = promising(BOARD.calibration, 1.0)
RESTART = moved(20, 1)


@cache
def room():
    return seen_from(BOARD, furnished(1))


def reflector(azimuth_deg=10, range_m=5, noise=0.05):
    return seen_from(BOARD, [(range_m, azimuth_deg, 0, 1)], noise=noise)


def on_reflector(samples, old=OLD):
    return labcal.refresh(old, samples, CHIRP, 5)


def misses(new, factor=RESTART):
    """The phase error in degrees, beyond a tilt and with it, and the gain error in dB."""
    errors, before = new.channels, OLD.channels
    turns = np.exp(1j * (errors.phase_rad - before.phase_rad)) / factor[..., 0]
    miss_deg = np.degrees(np.angle(turns / turns.mean())).ravel()
    miss_db = errors.gain_db - before.gain_db - 20 * np.log10(np.abs(factor[..., 0]))
    return (
        without_line(miss_deg, BOARD.array.virtual_m.reshape(-1, 3)[:, :2]).std(),
        miss_deg.std(),
        miss_db.std(),
    )


def own(calibration, severity):
    return [
        one for one in calibration.quality.findings if (one.source, one.severity) == ("refresh", severity)
    ]


@pytest.mark.parametrize("phase_deg", [20, 100])
def test_a_room_renews_every_chip_and_the_stated_error_grows(phase_deg):
    new = labcal.refresh(OLD, room() * (restart := moved(phase_deg, 1)), CHIRP)
    beyond_tilt_deg, with_tilt_deg, gain_db = misses(new, restart)
    figures = new.quality.figures
    assert new.quality.verdict == "pass" and figures["refresh_n_echoes"] >= 35, said(new)
    assert beyond_tilt_deg < 0.15 and with_tilt_deg < 0.5 and gain_db < 0.05
    assert beyond_tilt_deg < 2 * figures["refresh_error_deg"] < 1
    assert figures["total_phase_error_deg"] == pytest.approx(np.hypot(1, figures["refresh_error_deg"]))
    assert figures["implied_sidelobe_db"] > -45 and new.detail is OLD.detail


@pytest.mark.parametrize(
    "capture",
    [
        lambda: room() * moved(100, per_chip=False),
        lambda: room() * moved(8, per_chip=False),
        lambda: seen_from(BOARD, []),
        lambda: seen_from(BOARD, [(5 + 0.004 * n, *rest) for n, (_, *rest) in enumerate(furnished(2, 12))]),
    ],
    ids=["another board", "antennas moved", "empty room", "one crowded range"],
)
def test_what_cannot_be_renewed_fails_and_changes_nothing(capture):
    new = labcal.refresh(OLD, capture() * RESTART, CHIRP)
    assert new.quality.verdict == "fail" and new.channels is OLD.channels and not own(new, "note"), said(new)


@pytest.mark.parametrize(("antenna_deg", "verdict"), [(1.5, "pass"), (3.6, "warn"), (7, "fail")])
def test_the_change_that_no_chip_explains_is_graded(antenna_deg, verdict):
    quality = on_reflector(reflector() * RESTART * moved(antenna_deg, per_chip=False)).quality
    is_above = np.greater(quality.figures["refresh_residual_deg"], quality.limits["refresh_residual_deg"])
    assert quality.verdict == verdict == ("pass", "warn", "fail")[is_above.sum()], quality.reasons


def test_a_noisy_room_gives_an_uncertain_refresh_and_says_so(mocker):
    mocker.patch("labcal.diagnostics.limits.REFRESH_ERROR_DEG", Limit(0.6, 6))
    new = labcal.refresh(OLD, seen_from(BOARD, furnished(1), noise=5) * RESTART, CHIRP)
    assert new.quality.verdict == "warn" and "uncertain" in said(new) and "antennas" not in said(new)
    assert 0.5 < misses(new)[0] / new.quality.figures["refresh_error_deg"] < 2


def bounced(range_m, strength, apart_deg):
    """An echo that leaves toward 10 degrees, and returns from so much further."""
    tilt = np.exp(2j * np.pi * REFERENCE_HZ / C * BOARD.array.rx_m[:, :1] * np.radians(apart_deg))
    return strength * tilt * seen_from(BOARD, [(range_m, 10, 0, 1)], noise=0)


def test_a_strong_double_bounce_does_not_decide_for_the_room():
    new = labcal.refresh(OLD, (seen_from(BOARD, furnished(1, 14)) + bounced(9, 30, 0.3)) * RESTART, CHIRP)
    assert new.quality.verdict == "pass" and misses(new)[0] < 0.5, said(new)


def test_a_double_bounce_alone_is_not_taken_for_a_reflector():
    new = labcal.refresh(OLD, (seen_from(BOARD, []) + bounced(5, 1, 0.9)) * RESTART, CHIRP)
    assert new.quality.verdict == "fail" and "different directions" in said(new), said(new)


def test_a_weak_antenna_is_named_on_a_reflector_too():
    samples = reflector() * RESTART
    samples[:, 5] *= 0.4
    assert on_reflector(samples).quality.verdict == "fail" and "RX6" in said(on_reflector(samples))


def test_a_reflector_that_few_channels_see_is_refused():
    samples = reflector()
    samples[:, :4] = seen_from(BOARD, [])[:, :4]
    assert "Only 144 of 192 channels" in said(on_reflector(samples))


def test_a_reflector_outside_the_sector_warns_and_raises_the_stated_error():
    narrow = replace(OLD, azimuth_range_deg=(-10.0, 10.0))
    inside, outside = (on_reflector(reflector(azimuth) * RESTART, narrow).quality for azimuth in (8, 25))
    assert (inside.verdict, outside.verdict) == ("pass", "warn")
    assert inside.figures["total_phase_error_deg"] < 1.1 and outside.figures["total_phase_error_deg"] > 2


def test_a_second_refresh_replaces_the_first_ones_findings_and_error_and_keeps_all_others():
    clips = Finding("recording", "warn", "The ADC clips.")
    old = replace(OLD, quality=OLD.quality.with_findings([clips]))
    first = on_reflector(reflector() * moved(3.6, per_chip=False), old)
    second = on_reflector(reflector() * RESTART, first)
    assert own(first, "warn") and first.quality.figures["total_phase_error_deg"] > 2
    assert not own(second, "warn") and len(own(second, "note")) == 1
    assert second.quality.verdict == "warn" and second.quality.findings[0] == clips
    assert second.quality.figures["total_phase_error_deg"] == pytest.approx(1, abs=0.05)


def test_a_corner_reflectors_beam_is_not_taken_for_the_chips_gains():
    beam = through_a_corner(BOARD, 5, 0.11)
    new = on_reflector(reflector(0, noise=0.01) * beam * RESTART)
    assert np.std(20 * np.log10(np.abs(beam))) > 0.8 and new.quality.verdict == "pass", said(new)
    assert misses(new)[2] < 0.1 and misses(new)[0] < 0.4


@pytest.mark.parametrize("follows", [True, False])
def test_the_leakage_is_used_only_if_it_moved_as_the_echoes_did(follows):
    leakage = Leakage(CHIRP, np.array([0.04]), 3 * np.exp(1j * np.arange(192.0).reshape(12, 16, 1) ** 2))
    restart = moved(2)
    samples = reflector() * moved(0.5, seed=3, per_chip=False) * restart + leakage.signal * restart**follows
    assert misses(on_reflector(samples, replace(OLD, leakage=leakage)), restart)[0] < (
        0.05 if follows else 0.6
    )


def test_loops_are_averaged_and_a_silent_tx_moves_with_its_chip():
    loops = np.array([reflector() * RESTART] * 2)
    loops[:, 4] = 0
    assert misses(on_reflector(loops))[0] < 0.3
    loops[:, 3:6] = 0
    assert "TX4-6 are silent" in said(on_reflector(loops))


@pytest.mark.parametrize(
    "samples", [np.zeros((12, 16, 100)), np.zeros((0, 12, 16, 256)), "frames.npy", [1, 2]]
)
def test_data_of_another_shape_are_refused(samples):
    with pytest.raises(InputError):
        labcal.refresh(OLD, samples, CHIRP)
