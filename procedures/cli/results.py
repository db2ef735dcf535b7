"""How a command that made a calibration ends."""

from pathlib import Path

import typer

from labcal import Calibration
from labcal.calibration_file import to_document
from procedures.summary import print_calibration
from procedures.terminal import out, print_json


def finish(calibration: Calibration, saved: Path | None, as_json: bool) -> None:
    """Print the result, and leave with status 1 if it failed."""
    if as_json:
        print_json(to_document(calibration))
    else:
        print_calibration(calibration)
        out.print(f"Saved {saved}" if saved else "Not saved: give --out FILE to keep it.")
    if calibration.quality.verdict == "fail":
        raise typer.Exit(1)
