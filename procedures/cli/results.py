"""How a command that reaches a verdict ends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from labcal import Calibration, Quality
from labcal.results.writing import to_document
from procedures.ui.summary import print_calibration
from procedures.ui.terminal import out, print_json, print_table, print_verdict


def finish(calibration: Calibration, saved: Path | None, as_json: bool) -> None:
    """Print the result, and leave with status 1 if it failed."""
    if as_json:
        print_json(to_document(calibration))
    else:
        print_calibration(calibration)
        out.print(f"Saved {saved}" if saved else "Not saved: give --out FILE to keep it.")
    if calibration.quality.verdict == "fail":
        raise typer.Exit(1)


def finish_with_verdict(
    quality: Quality,
    headline: str,
    table: tuple[list[str], list[list[str]]],
    details: Mapping[str, Any] | None,
) -> None:
    """With `details`, print JSON in place of the headline and table."""
    if details is None:
        print_verdict(quality.verdict, headline, quality.reasons)
        print_table(*table)
    else:
        print_json({"verdict": quality.verdict, "reasons": quality.reasons, **quality.figures, **details})
    if quality.verdict == "fail":
        raise typer.Exit(1)
