"""Exported files, applied by each tool's own rule, written out here apart from the product."""

import csv
import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.io import loadmat

import labcal
from drivers import export_calibration, read_calibration
from labcal import Calibration, ChannelErrors, InputError, Quality
from procedures import load_recording
from tests.planted import PlantedBoard, phase_error_deg
from tests.support import CHIRP, real

JULY = "cascade-ti-board/calibrateResults_high.mat"
ODD = replace(CHIRP, start_frequency_hz=77.3e9, slope_hz_per_s=60e12, n_samples=255)
SORTED = np.ix_(np.argsort(labcal.cascade().tx_m[:, 0]), np.argsort(labcal.cascade().rx_m[:, 0]))


@cache
def planted(n_tx=12, n_rx=16, unknown_tx=0):
    rng = np.random.default_rng(1)
    tables = [rng.normal(0, size, (n_tx, 1)) + rng.normal(0, size, n_rx) for size in (3, 1.5, 7e-3)]
    tables[2] += 0.06
    for table in tables:
        table[:unknown_tx] = np.nan
    return Calibration(
        method="nf",
        reference_frequency_hz=78.6e9,
        channels=ChannelErrors(*tables),
        quality=Quality("pass"),
        chirp=CHIRP,
        range_bias_is_absolute=True,
    )


def ti_correction(path, n_samples):
    results = loadmat(path, simplify_cells=True)["calibResult"]
    bins, values = results["RangeMat"].astype(float), results["PeakValMat"]
    step = 2 * np.pi * (bins - bins[11, 0]) / (5 * n_samples)
    with np.errstate(invalid="ignore"):
        return np.exp(-1j * step[..., None] * np.arange(n_samples)) * (values[11, 0] / values)[..., None]


def coloradar_correction(path, n_samples):
    table = json.loads(path.read_text())["antennaCalib"]
    bins = np.reshape(table["frequencyCalibrationMatrix"], (12, 16))
    values = np.reshape(table["phaseCalibrationMatrix"], (12, 16, 2)) @ (1, 1j)
    step = 2 * np.pi * (bins - bins[0, 0]) / n_samples
    correction = np.empty((12, 16, n_samples), complex)
    correction[SORTED] = (
        np.exp(-1j * step[..., None] * np.arange(n_samples)) * (values[0, 0] / values)[..., None]
    )
    return correction


def ours(calibration, chirp):
    return calibration.apply(np.ones((*calibration.channels.known.shape, chirp.n_samples), complex), chirp)


def assert_same_but_for_a_common_factor(first, second, degrees=0.1):
    ratio = first / second
    assert np.abs(ratio / ratio[-1, 0] - 1).max() < np.radians(degrees)


@pytest.mark.parametrize(
    ("form", "rule", "at_the_ends_deg"), [("ti", ti_correction, 19), ("coloradar", coloradar_correction, 0.1)]
)
def test_an_export_matches_apply_at_mid_chirp_and_comes_back(tmp_path, form, rule, at_the_ends_deg):
    path = tmp_path / {"ti": "out.mat", "coloradar": "out.txt"}[form]
    losses = export_calibration(planted(), form, path, ODD)
    theirs = rule(path, 255)
    assert_same_but_for_a_common_factor(theirs[..., 127], ours(planted(), ODD)[..., 127])
    assert_same_but_for_a_common_factor(theirs, ours(planted(), ODD), at_the_ends_deg)
    assert_same_but_for_a_common_factor(theirs, ours(read_calibration(path, ODD), ODD))
    assert "common range bias" in losses[0]


def test_the_sdk_line_follows_the_sdks_rule_and_comes_back(tmp_path):
    calibration = planted(3, 4)
    export_calibration(calibration, "sdk", tmp_path / "out.cfg", ODD)
    command, bias_m, *numbers = (tmp_path / "out.cfg").read_text().split()
    pairs = np.reshape(numbers, (3, 4, 2)).astype(float) @ (1, 1j)
    assert command == "compRangeBiasAndRxChanPhase" and np.abs(pairs).max() == pytest.approx(1, abs=1e-4)
    assert float(bias_m) == pytest.approx(calibration.channels.range_bias_m.mean(), abs=1e-6)
    assert_same_but_for_a_common_factor(pairs, ours(calibration, ODD)[..., 127])
    assert_same_but_for_a_common_factor(
        pairs, ours(read_calibration(tmp_path / "out.cfg", ODD), ODD)[..., 127]
    )
    with pytest.raises(InputError, match="single chip"):
        export_calibration(planted(), "sdk", tmp_path / "cascade.cfg")


@pytest.mark.parametrize(
    ("form", "name", "shape"),
    [("ti", "a.mat", (12, 16)), ("coloradar", "a.txt", (12, 16)), ("sdk", "a.cfg", (3, 4))],
)
def test_uncalibrated_channels_are_not_passed_off(tmp_path, form, name, shape):
    calibration = planted(*shape, unknown_tx=1)
    assert "TX1 are not calibrated" in " ".join(export_calibration(calibration, form, tmp_path / name))
    np.testing.assert_array_equal(
        read_calibration(tmp_path / name).channels.known, calibration.channels.known
    )


def test_the_table_leaves_them_blank_and_a_failure_is_not_exported(tmp_path, cli):
    planted(unknown_tx=3).save(tmp_path / "cal.json")
    assert cli("export", tmp_path / "cal.json", "--format", "csv", "--out", tmp_path / "a.csv").status == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows[47]["phase_deg"] == "" and float(rows[49]["gain_db"]) == pytest.approx(
        planted().channels.gain_db[3, 1], abs=1e-4
    )
    with pytest.raises(InputError, match="failed"):
        export_calibration(replace(planted(), quality=Quality("fail")), "csv", tmp_path / "b.csv")


def test_a_real_ti_file_survives_import_and_export(tmp_path, cli):
    assert cli("export", real(JULY), "--format", "ti", "--out", tmp_path / "again.mat").status == 0
    original = ti_correction(real(JULY), 256)
    np.testing.assert_allclose(ti_correction(tmp_path / "again.mat", 256), original, rtol=1e-6)
    assert_same_but_for_a_common_factor(
        original, ours(read_calibration(real(JULY)), load_recording(real(JULY)).sweep.chirp)
    )


def test_a_real_coloradar_file_is_applied_by_its_rule():
    path = real("coloradar-calib/cascade/phase_frequency_calib.txt")
    assert_same_but_for_a_common_factor(
        coloradar_correction(path, 256), ours(read_calibration(path, CHIRP), CHIRP)
    )


def test_mat_7_3_reads_like_mat_5(tmp_path):
    h5py = pytest.importorskip("h5py")
    document, path = loadmat(real(JULY), simplify_cells=True), tmp_path / "v73.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for group in ("calibResult", "params"):
            for name, value in document[group].items():
                value = np.ascontiguousarray(np.atleast_2d(value).T)
                file[f"{group}/{name}"] = (
                    value.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(value) else value
                )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(
        read_calibration(path).channels.phase_rad, read_calibration(real(JULY)).channels.phase_rad
    )
    np.testing.assert_array_equal(
        load_recording(path).sweep.samples, load_recording(real(JULY)).sweep.samples
    )


def test_the_sdks_default_line_is_no_calibration():
    with pytest.raises(InputError, match="default"):
        read_calibration(real("configs/xWR1843_profile_3D.cfg"))


def stated_deg(losses, before):
    return float(re.search(rf"{before}\D*?([\d.]+)", " ".join(losses))[1])


def test_no_export_holds_a_nan_unasked(tmp_path):
    calibration = replace(planted(unknown_tx=3), array=labcal.cascade())
    for form in ("ti", "steering", "matlab"):
        export_calibration(calibration, form, tmp_path / f"{form}.mat", replace(CHIRP, n_samples=16))
        tables = loadmat(tmp_path / f"{form}.mat", simplify_cells=True)
        tables = map(np.asarray, tables.get("calibResult", tables).values())
        assert all(np.isfinite(table).all() for table in tables if table.dtype.kind in "fc")
    assert np.abs(ti_correction(tmp_path / "ti.mat", 16)[:3]).max() < 1e-6
    export_calibration(calibration, "ti", tmp_path / "nan.mat", unknown_as_nan=True)
    assert np.isnan(ti_correction(tmp_path / "nan.mat", 256)[:3]).all()


def test_the_sdk_line_states_what_another_chirp_would_cost(tmp_path):
    losses = export_calibration(planted(3, 4), "sdk", tmp_path / "out.cfg")
    lower = replace(CHIRP, start_frequency_hz=CHIRP.start_frequency_hz - 1e9)
    ratio = ours(planted(3, 4), lower)[..., 128] / ours(planted(3, 4), CHIRP)[..., 128]
    actual_deg = np.angle(ratio / ratio.mean(), deg=True).std()
    assert actual_deg > 5 and stated_deg(losses, "it would be") == pytest.approx(actual_deg, abs=0.5)


def test_one_number_per_channel_is_right_for_the_chosen_direction_and_part_of_the_band(tmp_path):
    board, part = PlantedBoard(labcal.cascade()), replace(CHIRP, n_samples=64)
    aimed = {"azimuth_deg": 25, "elevation_deg": -9}
    losses = export_calibration(board.calibration, "coloradar", tmp_path / "a.txt", part, **aimed)
    correction = coloradar_correction(tmp_path / "a.txt", 64)

    def left_deg(azimuth_deg):
        place = 8, azimuth_deg, -9, part
        return phase_error_deg(board.echo(*place) * correction, board.flawless(*place))

    assert left_deg(25) < 0.3
    actual_deg = np.sqrt(np.mean([left_deg(azimuth_deg) ** 2 for azimuth_deg in range(-60, 61, 5)]))
    assert stated_deg(losses, "azimuth, and") == pytest.approx(actual_deg, rel=0.05)


def test_the_steering_table_has_what_a_raw_range_bin_holds(tmp_path):
    board = PlantedBoard(labcal.cascade())
    export_calibration(board.calibration, "steering", tmp_path / "a.npz", elevation_deg=6)
    table = np.load(tmp_path / "a.npz")
    range_m, azimuth_deg = table["bin_range_m"][8], table["azimuth_deg"][230]
    spectra = np.fft.fft(board.echo(range_m, azimuth_deg, 6) * np.hanning(256), 8192)
    cell = spectra[
        ..., np.sum(np.abs(spectra / np.abs(spectra).max(axis=-1, keepdims=True)) ** 2, axis=(0, 1)).argmax()
    ]

    def likeness(vector):
        return abs(np.vdot(vector, cell)) / np.linalg.norm(vector) / np.linalg.norm(cell)

    assert likeness(table["bin_steering"][8, 230]) > 0.9998 and likeness(table["steering"][230, 8]) < 0.99
