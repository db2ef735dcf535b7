"""The radar's identity, as labcal keeps it with its own captures and runs."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from drivers.formats.runs.record import read_run_record
from labcal import InputError
from labcal.files import read_json, write_text
from labcal.results.identity import RadarIdentity

CAPTURE_RECORD = "capture.json"
_FORMAT = {"format": "labcal-capture", "version": 1}


def parse_identity(said: Mapping[str, str]) -> RadarIdentity:
    """From what a driver says of its radar, and the keys that a station adds."""
    return RadarIdentity(
        die_ids=tuple(re.findall(r"(?m)^die (\w+)", "\n".join(map(str, said.values())))),
        serial=str(said.get("serial", "")),
        started_utc=str(said.get("started_utc", "")),
        temperatures_c=tuple(map(float, re.findall(r"-?\d+\.?\d*", str(said.get("temperatures_c", ""))))),
    )


def write_capture_record(folder: Path, said: Mapping[str, str]) -> None:
    write_text(folder / CAPTURE_RECORD, json.dumps(_FORMAT | {"radar": said}, indent=1) + "\n")


def read_identity(path: Path) -> RadarIdentity | None:
    """Of a capture, a run, or a part of either. None if labcal did not record it."""
    folder = path.absolute() if path.is_dir() else path.absolute().parent
    record = read_json(folder / CAPTURE_RECORD) if (folder / CAPTURE_RECORD).is_file() else None
    if isinstance(record, dict) and record.get("format") == _FORMAT["format"]:
        if record.get("version") != _FORMAT["version"] or not isinstance(record.get("radar"), dict):
            raise InputError(
                f"{folder / CAPTURE_RECORD} is damaged or too new. Upgrade labcal, or move it away."
            )
        return parse_identity(record["radar"])
    starts = (read_run_record(folder) or read_run_record(folder.parent)).get("bring_ups")
    return parse_identity(starts[0]) if starts and isinstance(starts[0], dict) else None
