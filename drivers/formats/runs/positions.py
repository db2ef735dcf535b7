"""`positions.csv`, as spreadsheets in any locale save it."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.formats.runs.coordinates import (
    DEGREES_PER_UNIT,
    METRES_PER_UNIT,
    Column,
    along_rail,
    angle_columns,
    coordinate_columns,
)
from labcal import InputError
from labcal.files import read_text
from labcal.model.sweep import MAX_STOPS

_SPEED_HEADING = re.compile(r"speed[\s_/-]*(?:in\s+)?[(\[]?\s*(\w+?)(?:[\s_]*per[\s_]*|\s*/\s*|_)s\s*[)\]]?")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_MAX_BYTES = 2**20
_MAX_POSITION_M, _MAX_SPEED_M_PER_S, _MAX_FRAME = 100.0, 10.0, 2**31
# A second reading of the rail's own position, such as the machine's, keeps to it within this.
_SAME_AXIS_M = 1e-4
_NAMES_FOR_CAPTURE = {"file", "filename", "file name", "folder"}


@dataclass(frozen=True, slots=True)
class PositionRow:
    """`capture` is a relative path with forward slashes. `columns` holds the whole row, by heading.

    A capture made on the move has a speed, and may name the `frames` that were taken at that speed.
    One with a frame at each stop has a `frame_step_m`. Only a two-axis scan has a `height_m`.
    Only a turntable has `angles_deg`: azimuth and elevation.
    """

    line: int
    capture: str
    position_m: float
    columns: dict[str, str]
    speed_m_per_s: float | None = None
    frames: range | None = None
    frame_step_m: float | None = None
    height_m: float | None = None
    angles_deg: tuple[float, float] | None = None


def read_positions(path: Path) -> list[PositionRow]:
    lines = read_text(path, _MAX_BYTES).split("\n")
    header_line, delimiter, headings = _find_header(path, lines)
    coordinates, angles = coordinate_columns(headings), angle_columns(headings)
    position = None if angles and not coordinates else _position_column(path, headings, coordinates)
    rows: list[PositionRow] = []
    listed: dict[str, list[range | None]] = {}
    reader = csv.reader(lines[header_line:], delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw_cells in reader:
            cells = [cell.strip().strip("\u200b") for cell in raw_cells]
            if not any(cells) or cells[0].startswith("#") or [_fold(cell) for cell in cells] == headings:
                continue
            if any(cells[len(headings) :]):
                raise ValueError(
                    "more values than headings. With decimal commas, separate columns by semicolons"
                )
            columns = dict(zip(headings, cells + [""] * len(headings), strict=False))
            position_m = _length_m(columns, position) if position else 0.0
            capture = _capture_name(columns["capture"])
            frames, earlier = _frames(columns), listed.setdefault(capture.casefold(), [])
            if any(_overlap(frames, other) for other in earlier):
                raise ValueError(
                    f"{capture} is listed twice. Keep one row per capture; or, if it holds several rows of a "
                    "scan, give each a first_frame and a last_frame of its own"
                )
            earlier.append(frames)
            if len(rows) == MAX_STOPS:
                raise ValueError(f"more than the {MAX_STOPS} stops that a run may have")
            rows.append(
                PositionRow(
                    header_line + reader.line_num,
                    capture,
                    position_m,
                    columns,
                    _speed_m_per_s(columns),
                    frames,
                    _frame_step_m(columns, coordinates),
                )
            )
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {header_line + reader.line_num}: {error}.") from None
    if not rows:
        raise InputError(f"{path} lists no captures. Add a row of capture and position for each stop.")
    for row in rows:
        if len(listed[row.capture.casefold()]) > 1 and not (row.frame_step_m or row.speed_m_per_s):
            raise InputError(
                f"{path}, line {row.line}: a part of a capture needs a frame_step_mm or a speed."
            )
    if position:
        _check_decimal_marks(path, rows, position, delimiter)
    others = [column for column in coordinates if column != position and column.quantity != "frame_step"]
    return _with_angles(path, _with_heights(path, rows, others, delimiter), angles)


def _with_angles(path: Path, rows: list[PositionRow], columns: list[Column]) -> list[PositionRow]:
    """Angles that change are a turntable's. One that stays the same along a rail is a remark."""
    if all(len({row.columns[column.heading] for row in rows}) == 1 for column in columns):
        return rows
    headings = " and ".join(column.heading for column in columns)
    if len({(row.position_m, row.height_m) for row in rows}) > 1 or any(
        row.speed_m_per_s or row.frame_step_m for row in rows
    ):
        raise InputError(
            f"In {path}, both the position and {headings} change. labcal knows a rail, or a turntable that "
            "stands still at each angle. Keep one, and give the other column another name."
        )
    by_quantity = {column.quantity: column for column in columns}
    if len(by_quantity) < len(columns) or not all(column.unit for column in columns):
        raise InputError(f"{path} has {headings}. Head one column azimuth_deg, and any other elevation_deg.")

    def degrees(row: PositionRow, quantity: str) -> float:
        if not (column := by_quantity.get(quantity)) or not column.unit:
            return 0.0
        try:
            angle = _number(row.columns[column.heading].removesuffix("\u00b0"), column.unit, quantity)
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}.") from None
        # A table that counts from 0 to 360 reads 350 for -10.
        angle_deg = (
            math.remainder(angle * DEGREES_PER_UNIT[column.unit], 360) if abs(angle) <= 360 else math.inf
        )
        if abs(angle_deg) > 90:
            raise InputError(
                f"{path}, line {row.line}: at the {quantity} {row.columns[column.heading]}, the reflector is "
                "behind the board. Count from where the board faces it, or remove the row."
            )
        return angle_deg

    return [replace(row, angles_deg=(degrees(row, "azimuth"), degrees(row, "elevation"))) for row in rows]


def _with_heights(
    path: Path, rows: list[PositionRow], columns: list[Column], delimiter: str
) -> list[PositionRow]:
    """A further coordinate that changes from stop to stop is used or refused, and never dropped."""
    for column in columns:
        if len({row.columns[column.heading] for row in rows}) == 1:
            continue
        if column.quantity == "position" and not column.unit:  # The stops' numbers, beside position_mm.
            continue
        values_m = [_length_in_row_m(path, row, column) for row in rows]
        _check_decimal_marks(path, rows, column, delimiter)
        if column.quantity == "y" and rows[0].height_m is None:
            rows = [replace(row, height_m=value_m) for row, value_m in zip(rows, values_m, strict=True)]
            continue
        known_m = {"x": [row.position_m for row in rows], "y": [row.height_m or 0 for row in rows]}
        if np.ptp(np.subtract(values_m, known_m.get(column.quantity, 0))) > _SAME_AXIS_M:
            raise InputError(
                f"In {path}, the column {column.heading} changes from stop to stop. labcal knows two axes: "
                "position_mm along the rail, and y_mm upward. If this is the upward one, head it y_mm; "
                "if the radar did not move that way, give the column another name."
            )
    return rows


def _length_in_row_m(path: Path, row: PositionRow, column: Column) -> float:
    try:
        return _length_m(row.columns, column)
    except ValueError as error:
        raise InputError(f"{path}, line {row.line}: {error}.") from None


def _length_m(cells: dict[str, str], column: Column) -> float:
    if not column.unit:
        raise ValueError(f"the column {column.heading} has no unit. Head it {column.quantity}_mm")
    length_m = _number(cells[column.heading], column.unit, column.quantity) * METRES_PER_UNIT[column.unit]
    if not math.isfinite(length_m) or abs(length_m) > _MAX_POSITION_M:
        raise ValueError(f"{cells[column.heading]} {column.unit} is no place on a rail. Check the unit")
    return length_m


def _frame_step_m(cells: dict[str, str], coordinates: list[Column]) -> float | None:
    given = [column for column in coordinates if column.quantity == "frame_step" and cells[column.heading]]
    if len(given) + bool(_speed_m_per_s(cells)) > 1:
        raise ValueError("the frames have more than one step or speed. Keep one")
    return (_length_m(cells, given[0]) or None) if given else None


def _fold(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading).strip().strip("'\u200b").casefold()


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:50], 1):
        for delimiter in ",;\t| ":
            cells = next(
                csv.reader([line.lstrip("# ")[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            headings = [_fold(cell) for cell in cells]
            if "capture" not in headings:
                headings = ["capture" if heading in _NAMES_FOR_CAPTURE else heading for heading in headings]
            has_place = coordinate_columns(headings) or any(heading.startswith("pos") for heading in headings)
            if "capture" in headings and (has_place or angle_columns(headings)):
                return number, delimiter, headings
    raise InputError(
        f"{path} has no header row that names a capture and its position. Begin it with: capture,position_mm"
    )


def _position_column(path: Path, headings: list[str], coordinates: list[Column]) -> Column:
    known = along_rail([column for column in coordinates if column.unit])
    if len(known) != 1 or headings.count("capture") > 1:
        raise InputError(
            f"{path} needs one column headed capture and one headed position_mm (or _cm, _m, _um); "
            f"it has {', '.join(headings)}."
        )
    return known[0]


def _number(cell: str, unit: str, what: str = "position") -> float:
    text = _fold(cell).replace("\u2212", "-").replace("\u2013", "-").removesuffix(unit).strip()
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"the {what} {cell!r} is not a plain number. Write it like -41.475")
    return float(text.replace(",", "."))


def _speed_m_per_s(columns: dict[str, str]) -> float | None:
    headings = [heading for heading in columns if heading.startswith(("speed", "veloc")) and columns[heading]]
    if not headings:
        return None
    match = _SPEED_HEADING.fullmatch(headings[0])
    if len(headings) > 1 or not match or match[1] not in METRES_PER_UNIT:
        raise ValueError(f"the column {headings[-1]!r} has no clear unit. Head one column speed_mm_per_s")
    speed_m_per_s = _number(columns[headings[0]], f"{match[1]}/s", "speed") * METRES_PER_UNIT[match[1]]
    if not abs(speed_m_per_s) < _MAX_SPEED_M_PER_S:
        raise ValueError(f"{columns[headings[0]]} is no speed for a rail. Check the unit")
    return speed_m_per_s or None


def _frames(columns: dict[str, str]) -> range | None:
    by_letters = {re.sub("[^a-z]", "", heading): cell for heading, cell in columns.items()}
    first, last = (re.sub(r"[.,]0{1,2}$", "", by_letters.get(key, "")) for key in ("firstframe", "lastframe"))
    if not first and not last:
        return None
    if not all(cell.isdecimal() for cell in (first, last) if cell):
        raise ValueError("first_frame and last_frame are whole numbers, counted from 0")
    return range(int(first or 0), int(last or _MAX_FRAME) + 1)


def _overlap(one: range | None, other: range | None) -> bool:
    return one is None or other is None or (one.start < other.stop and other.start < one.stop)


def _capture_name(cell: str) -> str:
    parts = [part for part in cell.replace("\\", "/").split("/") if part not in ("", ".")]
    if not parts or ".." in parts or cell[0] in "/\\" or ":" in parts[0]:
        raise ValueError(f"the capture {cell!r} must name a folder or file inside the run, such as stop_000")
    return "/".join(parts)


def _check_decimal_marks(path: Path, rows: list[PositionRow], coordinate: Column, delimiter: str) -> None:
    """1,234 is a thousand to some and just over one to others: refuse it where both would make sense."""
    column, unit = coordinate.heading, coordinate.unit or "m"
    commas = [row for row in rows if "," in row.columns[column]]
    points = [row for row in rows if "." in row.columns[column]]
    marked = commas + points
    like_thousands = all(re.fullmatch(r"\W?[1-9]\d{0,2}[.,]\d{3}", row.columns[column]) for row in marked)
    foreign_mark = bool(commas) if delimiter == "," else bool(marked)
    if (commas and points) or (like_thousands and foreign_mark and METRES_PER_UNIT[unit] < 1e-3):
        raise InputError(
            f"{path}, line {marked[0].line}: the mark in {marked[0].columns[column]!r} could separate "
            "decimals or thousands. Use one decimal mark throughout, and no thousands separator."
        )
