"""One self-contained HTML file that says whether a calibration is good, and shows why."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.formats.runs.folder import positions_table
from drivers.formats.runs.positions import read_positions
from drivers.formats.runs.record import read_run_record
from labcal import Calibration, InputError, Sweep
from labcal.files import check_writable, write_text
from labcal.processing import BeamPattern
from procedures.offline.detect import Detections
from procedures.offline.image import Image
from procedures.offline.recording import ReadOptions, Recording
from procedures.offline.verify import Verification, verify

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        render(
            calibrations,
            recording.sweep if recording else None,
            patterns,
            note,
            events,
            _temperatures_c(recording.path) if recording else [],
        ),
        overwrite,
    )


def plot(result: Calibration | Verification | Detections | Image | Sweep) -> "Figure":
    """The main picture of a result, as a Matplotlib figure. A notebook shows it; `savefig` keeps it."""
    from procedures.report import curves, figures, pictures, proof

    if isinstance(result, Calibration) and result.channels.known.any():
        if result.patterns:
            return curves.antenna_patterns(result.patterns, result.azimuth_range_deg or (-90, 90))
        return figures.antenna_terms({result.method: result})
    if isinstance(result, Verification) and (result.proof or result.after):
        return proof.verification_figure(result)
    if isinstance(result, Detections):
        return list(pictures.detection_maps(result).values())[-1]
    if isinstance(result, Image):
        return pictures.sar_picture(result)
    if isinstance(result, Sweep):
        return figures.scene_profile(result)
    raise InputError(
        "There is nothing to plot: give a calibration or verification that worked, detections, an image or "
        "a sweep."
    )


def _temperatures_c(run: Path) -> list[list[float]]:
    """One row per capture, as a sweep notes them."""
    table = positions_table(run) if run.is_dir() else None
    try:
        rows = [
            [float(word) for word in row.columns.get("temperatures_c", "").split()]
            for row in (read_positions(table) if table else ())
        ]
    except ValueError:
        return []
    return rows if len({len(row) for row in rows}) == 1 and rows[0] else []


def measured_patterns(
    calibrations: Mapping[str, Calibration],
    reflector: str | PathLike[str],
    reading: ReadOptions | None = None,
) -> tuple[dict[str, BeamPattern], str]:
    patterns: dict[str, BeamPattern] = {}
    remarks = [f"Measured on {Path(reflector).name}, with the Kaiser taper."]
    for label, calibration in calibrations.items():
        if calibration.quality.verdict != "fail":
            result = verify(reflector, calibration, reading=reading, as_sweep=False)
            remarks += [f"{label}: {reason}" for reason in result.quality.reasons]
            if result.before and result.after:
                patterns = {"uncalibrated": result.before} | patterns | {label: result.after}
    return patterns, " ".join(remarks)
