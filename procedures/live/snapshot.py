"""What the radar has just seen, as it is handed to whoever is watching."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from drivers.formats.captures.base import Average
from labcal import AntennaArray, Chirp
from labcal.processing import Target
from procedures.live.checks import Check


class Snapshot(NamedTuple):
    average: Average
    chirp: Chirp
    array: AntennaArray
    temperatures_c: tuple[float, ...]
    checks: list[Check]
    targets: Sequence[Target] | None = None


Watcher: TypeAlias = Callable[[Snapshot], None]
