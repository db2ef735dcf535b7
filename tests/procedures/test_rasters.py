"""Two-axis scans in each form that people store them, on echoes worked out here from the path lengths."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

import labcal
import procedures
from benchmarks.plain_backprojection import backproject_plainly
from labcal import InputError, Sweep
from labcal.processing import backproject
from labcal.processing.raster import Raster
from procedures import ReadOptions
from tests.procedures.test_never_guess import as_bytes, describe

BOARD, BIAS_M = labcal.board("xwr1843"), 0.065
CHIRP = labcal.Chirp(start_frequency_hz=77e9, slope_hz_per_s=60e12, sample_rate_hz=5e5, n_samples=32)
POINT_M = (0.012, -0.008, 0.3)
OBLIQUE_EDGE_M = [(along_m, along_m, 0.3) for along_m in np.arange(-0.05, 0.05, 0.001)]
STEPS = ReadOptions(board="xwr1843", step_m=1e-3, row_step_m=2e-3)


def raster(n_rows, n_stops, serpentine=False, lag_mm=0.0, points_m=(POINT_M,), noise=10):
    """(row, stop, sample) of TX3 and RX2, in steps of 2 mm and 1 mm."""
    ways = (-1.0 if serpentine else 1.0) ** np.arange(n_rows)[:, None]
    x_mm = ways * (np.arange(n_stops) - (n_stops - 1) / 2 - lag_mm / 2)
    y_mm = 2.0 * np.arange(n_rows)[:, None] - (n_rows - 1)
    places_m = np.stack(np.broadcast_arrays(x_mm, y_mm, 0.0), axis=-1) / 1e3
    samples = np.random.default_rng(0).normal(0, noise, (n_rows, n_stops, 32, 2)) @ (1, 1j)
    for point_m in points_m:
        path_m = sum(
            np.linalg.norm(point_m - places_m - one, axis=-1) for one in (BOARD.tx_m[2], BOARD.rx_m[1])
        )
        cycles = (path_m[..., None] + 2 * BIAS_M) / 299_792_458 * CHIRP.frequencies_hz
        samples += 1000 / len(points_m) ** 0.5 * np.exp(2j * np.pi * cycles)
    return samples + 700 * np.exp(0.3j * np.arange(32))


def stored(folder, samples):
    describe(folder, samples=32, sample_rate_ksps=500, loops=1, tx_order=[3], rx=[2])
    (folder / "scan.bin").write_bytes(as_bytes(samples))
    return folder / "scan.bin"


def assert_one_point(run, reading, calibration=None):
    made = procedures.image(run, calibration, range_m=0.3, size_m=0.06, n_pixels=61, reading=reading)
    level = np.abs(made.values)
    row, column = np.unravel_index(level.argmax(), level.shape)
    assert (made.x_m[column], made.rows_m[row]) == pytest.approx(POINT_M[:2], abs=1e-4)
    assert level.max() == pytest.approx(1000, rel=0.03)


@pytest.mark.parametrize("shape", [(16, 40), (42, 100)], ids=["small", "large"])
@pytest.mark.parametrize("form", ["table", "flags", "rows", "npy", "mat"])
def test_each_form_of_a_raster_gives_the_point(tmp_path, caplog, form, shape):
    (n_rows, n_stops), samples = shape, raster(*shape, serpentine=True)
    samples[3, 7:19] = 0
    path, reading = stored(tmp_path, samples), replace(STEPS, serpentine=True)
    if form == "table":
        lines = [
            f"scan.bin,{row % 2 * (n_stops - 1)},{2 * row},{(-1) ** row},{first},{first + n_stops - 1}"
            for row, first in enumerate(range(0, n_rows * n_stops, n_stops))
        ]
        header = "capture,position_mm,y_mm,frame_step_mm,first_frame,last_frame"
        (tmp_path / "positions.csv").write_text("\n".join([header, *lines]))
        reading = ReadOptions(board="xwr1843")
    elif form == "flags":
        reading = replace(reading, n_rows=n_rows)
    elif form == "rows":
        path.unlink()
        for number, row in enumerate(samples):
            (tmp_path / f"row_{number}.bin").write_bytes(as_bytes(row))
    else:
        path.unlink()
        cube = samples.transpose(2, 0, 1)
        np.save(tmp_path / "cube", cube) if form == "npy" else savemat(tmp_path / "cube.mat", {"cube": cube})
        reading = replace(reading, axes="sample,y,x")
    assert_one_point(tmp_path, reading)
    assert "left out" in caplog.text and "lag" not in caplog.text


def test_a_large_raster_takes_its_own_channels_calibration_and_is_no_calibrations_input(tmp_path):
    gain_db = np.zeros((3, 4))
    gain_db[2, 1] = 20 * np.log10(3)
    calibration = labcal.Calibration(
        method="tc",
        reference_frequency_hz=CHIRP.reference_frequency_hz,
        channels=labcal.ChannelErrors(phase_rad=0 * gain_db, gain_db=gain_db, range_bias_m=0 * gain_db),
        quality=labcal.Quality("pass"),
        array=BOARD,
    )
    path, reading = stored(tmp_path, 3 * raster(42, 100)), replace(STEPS, n_rows=42)
    assert_one_point(path, reading, calibration)
    with pytest.raises(InputError, match="4200 positions"):
        procedures.replay(path, reading=reading)
    with pytest.raises(InputError, match="at most 4000"):
        labcal.calibrate(procedures.load_recording(path, reading, to_image=True).sweep)


@pytest.mark.parametrize("lag_mm", [-3.4, 0.6, 11])
def test_the_lag_is_measured_and_taken_out(tmp_path, caplog, lag_mm):
    path = stored(tmp_path, raster(12, 60, True, lag_mm, noise=200))
    assert_one_point(path, replace(STEPS, n_rows=12, serpentine=True))
    assert float(re.search(r"lag of (\S+) mm", caplog.text)[1]) == pytest.approx(lag_mm, abs=0.15)


@pytest.mark.parametrize("scene", [{"points_m": OBLIQUE_EDGE_M}, {"points_m": ()}, {"noise": 2000}])
def test_no_lag_is_found_where_there_is_none(tmp_path, scene):
    path = stored(tmp_path, raster(12, 60, True, **scene))
    reading = replace(STEPS, n_rows=12, serpentine=True, insist=True)
    assert "lag" not in " ".join(procedures.load_recording(path, reading).warnings)


@pytest.mark.parametrize(("n_rows", "n_stops"), [(10, 60), (1, 300)])
def test_a_raster_that_is_taken_for_one_line_is_told_of(tmp_path, n_rows, n_stops):
    recording = procedures.load_recording(
        stored(tmp_path, raster(n_rows, n_stops)), replace(STEPS, row_step_m=None)
    )
    assert ("repeat every 60 positions" in " ".join(recording.warnings)) == (n_rows > 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "--rows"),
        ({"n_rows": 7}, "no 7 equal rows"),
        ({"n_rows": 4, "row_step_m": None}, "both its steps"),
    ],
)
def test_a_raster_that_is_not_described_in_full_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        procedures.load_recording(stored(tmp_path, raster(4, 20)), replace(STEPS, **changes))


def test_too_many_positions_are_refused_before_they_are_read(tmp_path):
    stored(tmp_path, raster(1, 2))
    np.lib.format.open_memmap(tmp_path / "cube.npy", "w+", np.int8, (501, 1000, 32))
    with pytest.raises(InputError, match="501000 positions"):
        procedures.image(tmp_path / "cube.npy", None, reading=replace(STEPS, axes="row,stop,sample"))


@pytest.mark.parametrize("is_corrected", [False, True])
def test_the_convolution_is_the_back_projection_wherever_the_stops_lie(mocker, is_corrected):
    rng, array = np.random.default_rng(1), labcal.AntennaArray("some", BOARD.tx_m[:2], BOARD.rx_m[::3])
    y_m, x_m = np.mgrid[:30, :50].reshape(2, -1) * [[2e-3], [1e-3]] + rng.normal(0, 1e-4, (2, 1500))
    places_m = np.c_[x_m - 0.0245, y_m - 0.029, 0 * x_m][:, None]
    paths_m = labcal.model.forward.two_way_paths_m(
        array.tx_m + places_m, array.rx_m + places_m, (0.05, 0.04, 0.2)
    )
    samples = np.exp(2j * np.pi * paths_m[..., None] / 299_792_458 * CHIRP.frequencies_hz)
    sweep = Sweep(chirp=CHIRP, array=array, positions_m=x_m, heights_m=y_m, samples=samples)
    pixels_m = np.stack(
        np.broadcast_arrays(np.linspace(0.055, -0.05, 110), np.linspace(-0.03, 0.05, 90)[:, None], 0.2), -1
    )
    correct = (
        (lambda samples, elevation_deg: samples * np.exp(0.03j * elevation_deg)) if is_corrected else None
    )
    spy = mocker.spy(Raster, "image")
    quick = backproject(sweep, pixels_m, correct=correct)[::3, ::3].ravel()
    each = backproject(sweep, pixels_m[::3, ::3].reshape(-1, 3), correct=correct)
    assert spy.call_count == 1 and np.abs(each).max() > 0.7 and np.abs(quick - each).max() < 0.01


def test_pieces_of_a_long_aperture_give_the_plain_image():
    array, positions_m = labcal.board("xwr1843"), np.random.default_rng(2).permutation(160) * 1e-3
    x_m, z_m = np.meshgrid(np.linspace(-0.3, 0.3, 200), np.linspace(0.3, 0.9, 180))
    pixels_m = np.stack([x_m, 0 * x_m, z_m], axis=-1)
    points_m = pixels_m[[0, 90, 179], [0, 102, 198], None]
    paths_m = np.array([array.paths_m(point_m, positions_m - 0.0795) for point_m in points_m[:, 0]])
    samples = np.exp(2j * np.pi * paths_m[..., None] / 299_792_458 * CHIRP.frequencies_hz).sum(axis=0)
    sweep = Sweep(chirp=CHIRP, array=array, positions_m=positions_m, samples=samples)
    some = np.ix_(np.r_[0:179:6, 179], np.r_[0:200:6])
    assert (
        np.abs(backproject(sweep, pixels_m)[some] - backproject_plainly(sweep, pixels_m[some])).max() < 0.01
    )
