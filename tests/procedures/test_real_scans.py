"""Two real scans by single-chip boards that stand across the rail. The layouts come with the files."""

from contextlib import suppress

import numpy as np
import pytest
from scipy.io import loadmat

import labcal
from labcal import AntennaArray, Chirp, Sweep
from tests.support import real, said


def across_the_rail(name, rx_y_mm, tx_mm):
    return AntennaArray.centred(
        name, np.pad(tx_mm, ((0, 0), (0, 1))) / 1e3, [(0, y / 1e3, 0) for y in rx_y_mm]
    )


def corner_scan(stops):
    words = np.fromfile(real("iwr6843-corner-scan/corner1_1_Raw_0.bin"), "<i2").reshape(200, 4, 2, 4, 32, 4)
    return Sweep(
        chirp=Chirp(
            start_frequency_hz=60e9,
            slope_hz_per_s=124.996e12,
            sample_rate_hz=1e6,
            n_samples=30,
            adc_start_s=0.5e-6,
        ),
        array=across_the_rail("corner", (0, 2.5, 5, 7.5), [(0, 12.5), (0, 22.5)]),
        positions_m=np.arange(200)[stops] * 1e-3,
        samples=(words[..., 3] + 1j * words[..., 1])[stops, ..., :30].mean(axis=1),
    )


def room_scan(stops):
    raw = loadmat(real("awr1843-room-scan/sar_background_noise.mat"))["rawData"]
    return Sweep(
        chirp=Chirp(
            start_frequency_hz=77e9,
            slope_hz_per_s=70.295e12,
            sample_rate_hz=5e6,
            n_samples=256,
            adc_start_s=4.66e-6,
        ),
        array=across_the_rail("room", (0, 1.947, 3.894, 5.841), [(0, 10.84), (1.947, 14.734), (0, 18.628)]),
        positions_m=np.arange(403)[stops] * 0.9735e-3,
        samples=raw[:, 0].reshape(3, 4, 403, 4, 64).transpose(2, 0, 3, 4, 1).reshape(403, 3, 4, 256)[stops],
    )


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_every_window_of_the_corner_scan_finds_the_reflector_and_blames_no_rail(first):
    calibration = labcal.calibrate(corner_scan(slice(first, first + 20)), "nf-joint")
    ahead_m = (122.4 - first - 9.5) * 1e-3
    sine = calibration.target_position_m[0] / np.linalg.norm(calibration.target_position_m)
    assert sine == pytest.approx(ahead_m / np.hypot(ahead_m, 0.438), abs=0.03)
    assert calibration.quality.verdict == "pass" and calibration.quality.figures["rail_error_um"] < 20, said(
        calibration
    )


def test_the_corner_scans_halves_agree_within_their_error_bars():
    halves = [labcal.calibrate(corner_scan(stops), "nf-joint") for stops in (slice(100), slice(100, 200))]
    apart_deg = labcal.compare(*halves).quality.figures["phase_deg"]
    assert all(one.quality.verdict == "pass" for one in halves), [said(one) for one in halves]
    assert apart_deg < 2 * min(one.quality.figures["phase_sigma_deg"] for one in halves)
    whole = labcal.calibrate(corner_scan(slice(200)), "nf-joint")
    assert np.linalg.norm(whole.target_position_m) == pytest.approx(0.438, abs=0.005), said(whole)
    assert whole.quality.figures["rail_error_um"] < 25


@pytest.mark.parametrize(
    "method",
    [None, *(method for method in labcal.METHODS if method not in ("tc", "wide"))],
)
def test_the_room_scan_is_not_passed(method):
    with suppress(labcal.InputError):
        assert labcal.calibrate(room_scan(slice(403)), method).quality.verdict != "pass"


@pytest.mark.parametrize("scan", [corner_scan, room_scan])
def test_wide_promises_nothing_of_arrays_that_stand_across_the_rail(scan):
    with pytest.raises(labcal.InputError, match="side by side"):
        labcal.calibrate(scan(slice(100)), "wide")
