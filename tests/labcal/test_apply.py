"""`apply` on a board whose patterns and leakage are planted, against echoes worked out from the geometry."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import labcal
from labcal import Calibration, ChannelErrors, Quality
from labcal.dsp.leakage import Leakage, estimate_leakage
from labcal.model.antenna_curves import AntennaCurves
from labcal.processing import detect
from tests.support import CHIRP, WAVEFORM, make_world, write_run

ARRAY = labcal.cascade()
LINE = ARRAY.on_line
RNG = np.random.default_rng(3)
SINES = np.linspace(-1, 1, 81)
PATTERNS = AntennaCurves(
    SINES, *(0.4j * np.sin(3 * SINES + RNG.uniform(0, 7, (count, 1))) for count in ARRAY.shape)
)
LEAKAGE = Leakage(CHIRP, np.array([0.04]), 3 * np.exp(2j * np.pi * RNG.random((*ARRAY.shape, 1))))
CALIBRATION = Calibration(
    method="wide",
    reference_frequency_hz=CHIRP.reference_frequency_hz,
    channels=ChannelErrors(*np.zeros((3, *ARRAY.shape))),
    quality=Quality("pass"),
    array=ARRAY,
    patterns=PATTERNS,
    azimuth_range_deg=(-60.0, 60.0),
)


def echo(range_m, azimuth_deg, chirp=CHIRP):
    """What a flawless board reads of a level point, and the factor that the patterns add."""
    sine, cosine = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    point_m = range_m * np.array([sine, 0, cosine])
    out_m, back_m = (np.linalg.norm(side - point_m, axis=1) for side in (ARRAY.tx_m, ARRAY.rx_m))
    delays_s = (out_m[:, None] + back_m) / 299_792_458
    return np.exp(2j * np.pi * delays_s[..., None] * chirp.frequencies_hz), PATTERNS.at(np.array([sine]))


def phase_error_deg(got, wanted, channels):
    ratio = (got * wanted.conj() @ np.hanning(got.shape[-1]))[channels]
    return np.degrees(np.angle(ratio / ratio.mean()).std())


@pytest.mark.parametrize("range_m", [0.9, 1.5, 8])
def test_the_equaliser_undoes_patterns_near_and_far(range_m):
    for azimuth_deg in (-40, 0, 25):
        flawless, pattern = echo(range_m, azimuth_deg)
        assert phase_error_deg(flawless * pattern, flawless, LINE) > 15
        assert phase_error_deg(CALIBRATION.apply(flawless * pattern, CHIRP), flawless, LINE) < 2


@pytest.mark.parametrize("silent", [[5], [0, 1, 2], list(range(8))])
def test_a_tx_that_did_not_send_stays_zero_and_spoils_no_other(silent):
    flawless, pattern = echo(4, 20)
    raw = flawless * pattern + LEAKAGE.signal
    raw[silent] = 0
    corrected = replace(CALIBRATION, leakage=LEAKAGE).apply(raw, CHIRP)
    sent = LINE & raw.any(axis=-1)
    assert not corrected[silent].any()
    assert np.sqrt(np.mean(np.abs(corrected - flawless)[sent] ** 2)) < 0.1


def test_silent_raised_transmitters_give_no_elevation():
    noise = np.random.default_rng(1).normal(0, 0.05, (*ARRAY.shape, CHIRP.n_samples, 2)) @ (1, 1j)
    raw = echo(1.2, 0)[0] + LEAKAGE.signal + noise
    raw[:3] = 0
    corrected = replace(CALIBRATION, patterns=None, leakage=LEAKAGE).apply(raw[None], CHIRP)
    (post,) = detect(corrected, WAVEFORM, ARRAY)
    assert post.range_m == pytest.approx(1.2, abs=0.02) and np.isnan(post.elevation_deg)


@pytest.mark.parametrize("n_samples", [2049, 4099])
def test_a_long_chirps_leakage_is_measured_too(n_samples):
    chirp = replace(CHIRP, n_samples=n_samples, slope_hz_per_s=CHIRP.slope_hz_per_s * 256 / n_samples)
    coupling = 3 * echo(0.04, 0, chirp)[0][:2, :2]
    folds_onto_it_m = chirp.max_range_m / -(-n_samples // 2048) + 0.04
    room = (echo(0.8, 10, chirp)[0] + echo(folds_onto_it_m, 0, chirp)[0])[:2, :2]
    noise = np.random.default_rng(2).normal(0, 0.01, (*room.shape, 2)) @ (1, 1j)
    leakage = estimate_leakage((coupling + room + noise)[None], chirp)
    assert np.linalg.norm(leakage.subtract(coupling + room) - room) < 0.01 * np.linalg.norm(coupling)


@pytest.mark.parametrize(("n_frames", "unsettled"), [(1, []), (3, [0])])
def test_the_written_frames_mark_the_unsettled_one(tmp_path, cli, n_frames, unsettled):
    run = write_run(tmp_path / "run", make_world("empty"), n_frames=n_frames)
    CALIBRATION.save(tmp_path / "cal.json")
    for name in ("a.npy", "a.mat"):
        result = cli("apply", run, "--cal", tmp_path / "cal.json", "--out", tmp_path / name)
        assert ("unsettled_frames" in result.err) == bool(unsettled)
    assert json.loads((tmp_path / "a.npy.json").read_text())["unsettled_frames"] == unsettled
    assert loadmat(tmp_path / "a.mat")["unsettled_frames"].ravel().tolist() == unsettled
