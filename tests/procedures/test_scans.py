"""Scans with two axes, coarse steps or lost stops, on echoes worked out here from the path lengths."""

import re

import numpy as np
import pytest

import labcal
import procedures
from drivers.formats.runs.positions import read_positions
from labcal import InputError
from procedures import ReadOptions
from tests.procedures.test_never_guess import as_bytes, describe

BOARD = labcal.board("xwr1843")
READING = ReadOptions(board="xwr1843")
POINT_M = np.array([0.021, -0.034, 0.5])
BIAS_M = 0.065


def echoes(x_mm, y_mm=0.0):
    """(stop, tx, rx, sample) for the chirp that `describe` gives."""
    places_m = np.stack(np.broadcast_arrays(x_mm, y_mm, 0.0), axis=-1).reshape(-1, 1, 3) / 1e3
    out_m, back_m = (np.linalg.norm(POINT_M - places_m - side, axis=-1) for side in (BOARD.tx_m, BOARD.rx_m))
    delay_s = (out_m[:, :, None] + back_m[:, None] + 2 * BIAS_M) / 299_792_458
    clean = 2000 * np.exp(2j * np.pi * delay_s[..., None] * (77e9 + 60e12 * np.arange(128) / 5e6))
    return clean + np.random.default_rng(0).normal(0, 10, (*clean.shape, 2)) @ (1, 1j)


def write_raster(folder):
    """Rows recorded there and back, one file each."""
    describe(folder, loops=1)
    x_mm, lines = np.arange(-30, 31, 3.0), ["File;Height (cm);X [mm];frame_step_mm"]
    for number, y_mm in enumerate(range(-30, 31, 2)):
        way = (-1) ** number
        (folder / f"row{number}.bin").write_bytes(as_bytes(echoes(way * x_mm, y_mm)))
        lines.append(f"row{number}.bin;{50 + y_mm / 10:.1f};{100 - 30 * way};{3 * way}".replace(".", ","))
    (folder / "positions.csv").write_text("\n".join(lines).replace(",bin", ".bin"))


def test_a_raster_is_imaged_from_the_front_and_refused_by_a_method_of_one_line(tmp_path, caplog):
    write_raster(tmp_path)
    made = procedures.image(tmp_path, None, range_m=0.5, size_m=0.2, n_pixels=101, reading=READING)
    level = np.abs(made.values)
    row, column = np.unravel_index(level.argmax(), level.shape)
    assert made.row_axis == "y" and not caplog.text.count("coarse")
    assert (made.x_m[column], made.rows_m[row]) == pytest.approx(POINT_M[:2], abs=0.002)
    assert np.ptp(made.rows_m[level[:, column] > 0.7 * level.max()]) < 0.02
    assert procedures.inspect(tmp_path, READING)["height_span_mm"] == pytest.approx(60)
    with pytest.raises(InputError, match="two axes"):
        procedures.replay(tmp_path, method="nf-joint", reading=READING)


def test_rows_with_no_table_are_told_how_to_give_one(tmp_path):
    write_raster(tmp_path)
    (tmp_path / "positions.csv").unlink()
    with pytest.raises(InputError, match=r"two axes.*frame_step_mm"):
        procedures.image(tmp_path, None, reading=ReadOptions(board="xwr1843", step_m=0.003))


def heights_mm(tmp_path, text):
    (tmp_path / "positions.csv").write_text(text)
    return [
        row.height_m and round(row.height_m * 1e3, 6) for row in read_positions(tmp_path / "positions.csv")
    ]


@pytest.mark.parametrize(
    "header",
    [
        "position_mm,y_mm",
        "x_mm,y_mm",
        "Pos X (mm),Pos Y (mm)",
        "position_mm,HEIGHT [mm]",
        "xpos_mm,y-position/mm",
    ],
)
def test_the_second_coordinate_is_read_under_its_usual_names(tmp_path, header):
    assert heights_mm(tmp_path, f"capture,{header}\na,1,5\nb,2,7.5\n") == [5, 7.5]


@pytest.mark.parametrize(
    ("column", "cells"), [("z_mm", "5 5"), ("height", "low low"), ("x_mm", "11 12"), ("planned_mm", "1 3")]
)
def test_a_column_that_is_no_second_axis_changes_nothing(tmp_path, column, cells):
    text = "capture,position_mm,{}\na,1,{}\nb,2,{}\n".format(column, *cells.split())
    assert heights_mm(tmp_path, text) == [None, None]


@pytest.mark.parametrize(
    ("column", "second", "message"),
    [("z_mm", 9, "head it y_mm"), ("x_mm", 9, "two axes"), ("y", 9, "no unit"), ("y_mm", "", "line 3")],
)
def test_a_coordinate_that_cannot_be_used_is_refused(tmp_path, column, second, message):
    with pytest.raises(InputError, match=message):
        heights_mm(tmp_path, f"capture,position_mm,{column}\na,1,5\nb,2,{second}\n")


def image_of_steps(folder, step_mm, size_m):
    """The strongest false peak, against the true one."""
    describe(folder, loops=1)
    (folder / "scan.bin").write_bytes(as_bytes(echoes(np.arange(-5, 6) * step_mm, POINT_M[1] * 1e3)))
    reading = ReadOptions(board="xwr1843", step_m=step_mm / 1e3)
    made = procedures.image(folder, None, range_m=0.5, size_m=size_m, n_pixels=96, reading=reading)
    level = np.abs(made.values).max(axis=0)
    return level[np.abs(made.x_m - POINT_M[0]) > 0.03].max(initial=0) / level.max()


def test_copies_are_warned_of_and_the_advice_is_free_of_them(tmp_path, caplog):
    assert image_of_steps(tmp_path, 20, 0.35) > 0.5
    step_mm, size_m = map(float, re.search(r"Steps of (\S+) mm.*width of (\S+) m", caplog.text).groups())
    caplog.clear()
    assert image_of_steps(tmp_path, step_mm, 0.35) < 0.35
    image_of_steps(tmp_path, 20, size_m)
    assert "coarse" not in caplog.text


def test_steps_that_the_array_fills_are_not_coarse(tmp_path, caplog):
    assert image_of_steps(tmp_path, 7.6, 0.35) < 0.35 and "coarse" not in caplog.text
