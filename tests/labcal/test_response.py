"""Every consumer of a calibration uses its whole response, and states only what still holds."""

import json
from dataclasses import replace

import numpy as np
import pytest

import labcal
from labcal import Calibration, InputError
from labcal.dsp.correction_matrix import flattening
from labcal.dsp.leakage import Leakage
from labcal.processing import backproject
from labcal.results.contents import AzimuthAccuracy
from tests.planted import BAND_HZ, PlantedBoard, phase_error_deg
from tests.rooms import moved, promising
from tests.support import CHIRP, said

BOARD = PlantedBoard(labcal.cascade())
EXACT = promising(BOARD.calibration, 1.0)
PER_RX = np.random.default_rng(0).normal(size=16)
PER_RX /= PER_RX.std()


def with_other(term):
    """Each differs from EXACT by tens of degrees somewhere, and not at all at boresight and mid-band."""
    if term == "detail":
        change = 4j * np.multiply.outer(PER_RX, np.ones((81, 1, 4)) * EXACT.detail.up_sines[:, None])
        return replace(EXACT, detail=replace(EXACT.detail, rx=EXACT.detail.rx + change))
    if term == "band":
        change = 1j * np.outer(PER_RX, np.linspace(-1, 1, len(BAND_HZ)) ** 2)
        return replace(EXACT, band=replace(EXACT.band, rx=EXACT.band.rx + change))
    delayed_m = EXACT.channels.range_bias_m + 0.026 * PER_RX
    return replace(EXACT, channels=replace(EXACT.channels, range_bias_m=delayed_m))


@pytest.mark.parametrize("term", ["detail", "band", "delay"])
def test_compare_sees_every_term(term):
    quality = labcal.compare(EXACT, with_other(term)).quality
    assert quality.verdict != "pass" and quality.figures["phase_over_sector_deg"] > 5, said(quality)


def test_compare_forgives_what_all_channels_share():
    errors = EXACT.channels.times(np.full((12, 16), 0.3 + 2j))
    shifted = replace(EXACT, channels=replace(errors, range_bias_m=errors.range_bias_m + 0.05))
    assert labcal.compare(EXACT, shifted).quality.figures["phase_over_sector_deg"] < 0.01


def test_blanked_samples_do_not_hide_a_channel():
    echo = BOARD.echo(5, 40).astype(np.complex64)
    echo[..., :16] = 0
    assert phase_error_deg(EXACT.apply(echo, CHIRP), BOARD.flawless(5, 40), BOARD.array.on_line) < 1

    ahead = BOARD.flawless(2, 0)[None].astype(np.complex64)
    ahead[..., :16] = 0
    sweep = labcal.Sweep(chirp=CHIRP, array=BOARD.array, positions_m=[0.0], samples=ahead)
    assert np.abs(backproject(sweep, np.array([[0, 0, 2.0]]))) == pytest.approx(1, abs=0.1)


def test_the_range_bias_that_is_left_in_moves_the_focus_nearer():
    """Echoes read 65 mm too far then, and a near wavefront is that of the true range."""
    errors = replace(EXACT.channels, range_bias_m=EXACT.channels.range_bias_m - 0.065)
    relative = replace(EXACT, channels=errors, range_bias_is_absolute=False)
    spec, absolute = (one.aim(CHIRP, np.ones((12, 16), bool)) for one in (relative, EXACT))
    step_m = CHIRP.range_resolution_m
    one_bin_left_in = flattening(replace(spec, bias_m=step_m))
    assert spec.bias_m == pytest.approx(0.065) and absolute.bias_m == 0
    assert one_bin_left_in[:, 21:40] == pytest.approx(flattening(absolute)[:, 20:39], abs=1e-4)


def test_an_infinite_range_is_a_plane_wave():
    assert EXACT.steering_vectors(20, range_m=np.inf) == pytest.approx(
        EXACT.steering_vectors(20, range_m=1e4), abs=0.01
    )


def test_one_direction_states_the_accuracy_of_one_direction():
    there = EXACT.at_azimuth(30)
    assert there.azimuth_range_deg == (25, 35) and there.quality.figures["total_phase_error_deg"] > 3


def test_a_refresh_grows_every_stated_error_and_turns_the_leakage():
    leakage = Leakage(CHIRP, np.array([0.04]), np.exp(1j * np.arange(192.0).reshape(12, 16, 1) ** 2))
    figures = EXACT.quality.figures | {"steering_error_deg": 0.5, "quarter_band_error_deg": 2.0}
    curve = AzimuthAccuracy(np.array([-60.0, 60.0]), np.ones(2), np.zeros(1))
    old = replace(EXACT, leakage=leakage, accuracy=curve, quality=replace(EXACT.quality, figures=figures))
    restart = moved(30)
    new = labcal.refresh(old, BOARD.echo(5, 10) * moved(1.5, per_chip=False) * restart, CHIRP, 5)
    added_deg = new.quality.figures["refresh_error_deg"]
    assert added_deg > 0.5 and new.accuracy.phase_deg == pytest.approx(np.hypot(1, added_deg))
    for name in ("steering_error_deg", "quarter_band_error_deg"):
        assert new.quality.figures[name] == pytest.approx(np.hypot(figures[name], added_deg))
    missed = new.leakage.amplitudes / (leakage.amplitudes * restart)
    assert np.degrees(np.angle(missed / missed.mean()).std()) < 4


def damaged(tmp_path, change):
    EXACT.save(tmp_path / "cal.json")
    document = json.loads((tmp_path / "cal.json").read_text())
    change(document)
    (tmp_path / "cal.json").write_text(json.dumps(document))
    return Calibration.load(tmp_path / "cal.json")


def test_a_reversed_sector_is_refused(tmp_path):
    with pytest.raises(InputError, match="low to high"):
        damaged(tmp_path, lambda document: document["azimuth_range_deg"].reverse())


def with_gain(gain_db):
    def change(document):
        document["patterns"]["rx_gain_db"][2][50] = gain_db

    return change


def test_an_absurd_pattern_is_refused_and_one_just_allowed_is_applied(tmp_path):
    with pytest.raises(InputError, match="dB"):
        damaged(tmp_path, with_gain(700))
    (tmp_path / "cal.json").unlink()
    assert np.isfinite(damaged(tmp_path, with_gain(55)).apply(BOARD.echo(5, 0), CHIRP)).all()
