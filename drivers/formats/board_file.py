"""An antenna array in a few lines of YAML."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

import labcal
from drivers.formats.typed_yaml import Section, read_yaml
from labcal import AntennaArray

_Position = Annotated[list[Annotated[float, Field(ge=-5000, le=5000)]], Field(min_length=2, max_length=3)]


class _BoardFile(Section):
    version: Literal[1] = 1
    name: str | None = None
    tx_mm: list[_Position] = Field(min_length=1, max_length=64)
    rx_mm: list[_Position] = Field(min_length=1, max_length=64)


def read_board(name_or_path: str | Path) -> AntennaArray:
    """A built-in board's name, or a YAML file of antenna positions."""
    path = Path(name_or_path)
    if path.suffix.lower() not in (".yaml", ".yml"):
        return labcal.board(str(name_or_path))
    keys = read_yaml(path, _BoardFile)
    tx_m, rx_m = (
        [[value / 1e3 for value in [*row, 0][:3]] for row in side] for side in (keys.tx_mm, keys.rx_mm)
    )
    return AntennaArray.centred(keys.name or path.stem, tx_m, rx_m)
