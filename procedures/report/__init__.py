"""One self-contained HTML file that says whether a calibration is good, and shows why."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from drivers.formats.runs.record import read_run_record
from labcal import Calibration, InputError
from labcal.files import check_writable, write_text
from labcal.processing import BeamPattern
from procedures.offline.recording import ReadOptions, Recording
from procedures.offline.verify import verify

REPORT_FILE = "report.html"


def write_report(
    calibrations: Mapping[str, Calibration],
    out: str | PathLike[str],
    *,
    recording: Recording | None = None,
    reflector: str | PathLike[str] | None = None,
    reading: ReadOptions | None = None,
    overwrite: bool = False,
) -> None:
    """`calibrations` are overlaid under their labels. `reflector` is a capture for measured beam patterns."""
    from procedures.report.page import render

    check_writable(Path(out), overwrite)
    if len({calibration.channels.known.shape for calibration in calibrations.values()}) != 1:
        raise InputError("A report needs one calibration or more, all of boards of one size.")
    patterns, note = measured_patterns(calibrations, reflector, reading) if reflector else ({}, "")
    record = read_run_record(recording.path) if recording else {}
    events = [
        f"{event.get('time_utc')}: {event.get('event')}"
        for event in record.get("events", ())
        if isinstance(event, dict)
    ]
    write_text(
        Path(out),
        render(calibrations, recording.sweep if recording else None, patterns, note, events),
        overwrite,
    )


def measured_patterns(
    calibrations: Mapping[str, Calibration],
    reflector: str | PathLike[str],
    reading: ReadOptions | None = None,
) -> tuple[dict[str, BeamPattern], str]:
    patterns: dict[str, BeamPattern] = {}
    remarks = [f"Measured on {Path(reflector).name}, with the Kaiser taper."]
    for label, calibration in calibrations.items():
        if calibration.quality.verdict != "fail":
            result = verify(reflector, calibration, reading=reading)
            remarks += [f"{label}: {reason}" for reason in result.quality.reasons]
            if result.before and result.after:
                patterns = {"uncalibrated": result.before} | patterns | {label: result.after}
    return patterns, " ".join(remarks)
