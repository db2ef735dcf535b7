"""Where the carriage was left, for a controller that forgets it whenever its port is opened."""

import json
import math
from contextlib import suppress
from pathlib import Path

from labcal import InputError
from labcal.files import read_text, write_text
from procedures.bench.file import Bench, file_of, folder_of

_VERSION = 1


def _note_of(bench: Bench) -> Path | None:
    file = file_of(bench)
    return folder_of(bench) / f".{file.stem}.carriage.json" if file else None


def remember_place(bench: Bench, position_m: float | None) -> None:
    """None stands for a place that is in doubt. The note is a convenience, so a failure is passed over."""
    if note := _note_of(bench):
        with suppress(OSError, InputError):
            if position_m is None:
                note.unlink(missing_ok=True)
            else:
                text = json.dumps({"version": _VERSION, "position_mm": position_m * 1e3})
                write_text(note, text, overwrite=True)


def last_place_m(bench: Bench) -> float | None:
    if note := _note_of(bench):
        with suppress(OSError, InputError, ValueError, KeyError, TypeError):
            stored = json.loads(read_text(note))
            if stored["version"] == _VERSION and math.isfinite(stored["position_mm"]):
                return float(stored["position_mm"]) / 1e3
    return None
