"""What the radar has just seen, as it is handed to whoever is watching."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from drivers.formats.captures.base import Average
from labcal import AntennaArray, Chirp
from procedures.live.checks import Check


class Snapshot(NamedTuple):
    average: Average
    chirp: Chirp
    array: AntennaArray
    temperatures_c: tuple[float, ...]
    checks: list[Check]


Watcher: TypeAlias = Callable[[Snapshot], None]
