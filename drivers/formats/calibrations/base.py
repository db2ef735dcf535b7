"""What a calibration format provides."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from labcal import Calibration, Chirp
from labcal.model.geometry import name_channels


@dataclass(frozen=True, slots=True, kw_only=True)
class CalibrationFormat:
    """`write` returns what was lost. `read` gets the text files that match `mark`, or else MAT files."""

    file_name: str
    write: Callable[[Calibration, Path, Chirp | None, bool], list[str]]
    read: Callable[[Path, Chirp | None], Calibration] | None = None
    mark: str | None = None
    holds_curves: bool = False


def uncalibrated(calibration: Calibration, fate: str) -> list[str]:
    unknown = ~calibration.channels.known
    return [f"{name_channels(unknown)} are not calibrated, and {fate}."] if unknown.any() else []
