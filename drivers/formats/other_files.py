"""Text files that people hand to labcal by mistake, or that it cannot use: what each is, and what to give."""

import re
from pathlib import Path
from typing import NamedTuple

from labcal import InputError
from labcal.files import read_text

_USE_YAML = "Write its chirp as a few lines of YAML (docs/input-files.md)."


class Known(NamedTuple):
    kind: str
    advice: str
    may_hold_calibration: bool = False


# The first whose mark is found names the file.
_MARKS = {
    r"^[ \t]*chirpComnCfg[ \t]": Known(
        "an xWRL6432 configuration (chirpComnCfg)", f"That family is not supported. {_USE_YAML}"
    ),
    r"\bar1\.\w+[ \t]*\(": Known(
        "an mmWave Studio Lua script",
        f"labcal runs no scripts: give the .mmwave.json or the log that Studio wrote. Or: {_USE_YAML}",
    ),
    r"^[\"']?tx_mm[\"']? *:": Known("a board file", "Give it with --board."),
    r"^radar *:": Known("a bench file", "Give it to check, sweep or operate."),
    r"\A\W*(?:sep=.\s+)?\W*(?:capture|file\w*)\W+pos|\A\W*pos[^\n]*\bcapture\b": Known(
        "a run's table of positions", "Give the folder that holds it."
    ),
    r'"format": *"labcal-run"': Known("a run's record", "Give the folder that holds it."),
    r'"format": *"labcal-calibration"': Known("a labcal calibration", "Give it with --cal.", True),
    r'"DCA1000Config" *:(?![\s\S]*"configUsed")': Known(
        "the settings of TI's DCA1000 program", "Give the radar's .cfg or .mmwave.json."
    ),
    r"^[ \t]*(?:channelCfg|sensorStart|frameCfg)\b": Known(
        "an SDK configuration with no profileCfg", f"Give the whole .cfg. Or: {_USE_YAML}", True
    ),
}


def describe(path: Path) -> Known | None:
    try:
        text = read_text(path)
    except InputError:
        return None
    return next(
        (known for mark, known in _MARKS.items() if re.search(mark, text, re.MULTILINE | re.IGNORECASE)), None
    )
