"""What a calibration format provides."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from labcal import Calibration, Chirp
from labcal.model.geometry import name_channels


@dataclass(frozen=True, slots=True, kw_only=True)
class Export:
    """Where a file goes, and the data that it is for. `tx_order` counts from 0, and is empty if unknown."""

    path: Path
    overwrite: bool
    chirp: Chirp | None
    tx_order: tuple[int, ...]
    elevation_deg: float
    unknown_as_nan: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class CalibrationFormat:
    """`write` returns what was lost. `read` gets the text files that match `mark`, or else MAT files."""

    file_name: str
    write: Callable[[Calibration, Export], list[str]]
    read: Callable[[Path, Chirp | None], Calibration] | None = None
    mark: str | None = None
    holds_curves: bool = False
    holds_front_end: bool = False
    is_for_one_chirp: bool = False


def uncalibrated(calibration: Calibration, fate: str) -> list[str]:
    unknown = ~calibration.channels.known
    return [f"{name_channels(unknown)} are not calibrated, and {fate}."] if unknown.any() else []
