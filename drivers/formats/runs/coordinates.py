"""Which columns of `positions.csv` say where the radar was."""

import math
import re
from typing import NamedTuple

METRES_PER_UNIT = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "um": 1e-6, "\u03bcm": 1e-6}
_POSITION_WORDS = {"pos", "position"}
_FILLER_WORDS = {"in", "axis", "coord", "coordinate", *_POSITION_WORDS}
# What is left of a heading without its unit and the words above, and the quantity that it names.
_QUANTITIES = {
    **dict.fromkeys(("x", "xpos", "posx", "horizontal"), "x"),
    **dict.fromkeys(("y", "ypos", "posy", "vertical", "height", "2", "pos2", "position2", "axis2"), "y"),
    **dict.fromkeys(("z", "zpos", "posz"), "z"),
    "framestep": "frame_step",
}
DEGREES_PER_UNIT = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "\u00b0": 1.0, "rad": math.degrees(1)}
_ANGLES = {
    **dict.fromkeys(("azimuth", "az", "azi", "azim", "pan", "yaw", "angle"), "azimuth"),
    **dict.fromkeys(("elevation", "el", "ele", "elev", "tilt", "pitch"), "elevation"),
}
_ANGLE_HEADING = re.compile(
    rf"(?:(?:turn)?table[\W_]*)?({'|'.join(_ANGLES)})(?:[\W_]*angle)?(?:[\W_]+in)?[\W_]*?"
    rf"({'|'.join(DEGREES_PER_UNIT)})?[)\]]?"
)


class Column(NamedTuple):
    """`quantity` is position, x, y, z, frame_step, azimuth or elevation. `unit` is None if none is given."""

    heading: str
    quantity: str
    unit: str | None


def coordinate_columns(headings: list[str]) -> list[Column]:
    return [column for heading in headings if (column := _column(heading))]


def angle_columns(headings: list[str]) -> list[Column]:
    """A turntable's."""
    matches = (_ANGLE_HEADING.fullmatch(heading) for heading in headings)
    return [Column(match[0], _ANGLES[match[1]], match[2]) for match in matches if match]


def along_rail(columns: list[Column]) -> list[Column]:
    """The candidates for the rail's position: x stands in where nothing is headed position."""
    positions = [column for column in columns if column.quantity == "position"]
    return positions or [column for column in columns if column.quantity == "x"]


def _column(heading: str) -> Column | None:
    spaced = re.sub(r"^(position|pos|height|[xyz])(?=(mm|cm|um|\u03bcm|m)$)", r"\1 ", heading)
    words = re.findall(r"[^\W_]+", spaced)
    unit = words.pop() if words and words[-1] in METRES_PER_UNIT else None
    name = "".join(word for word in words if word not in _FILLER_WORDS)
    quantity = _QUANTITIES.get(name) if name or not _POSITION_WORDS & set(words) else "position"
    return Column(heading, quantity, unit) if quantity else None
