"""Calibrations and checks in a few lines."""

from labcal import Calibration
from labcal.results.headline import headline_figures, title_of
from procedures.live.checks import Check
from procedures.ui.terminal import STYLES, out, print_verdict


def print_calibration(calibration: Calibration) -> None:
    print_verdict(calibration.quality.verdict, title_of(calibration), calibration.quality.reasons)
    for label, text in headline_figures(calibration).items():
        out.print(f"  {label:<18}{text}")


def print_checks(checks: list[Check]) -> None:
    for check in checks:
        out.print(f"{check.verdict.upper():<6}", style=STYLES[check.verdict], end="")
        out.print(f"{check.name:<13}{check.finding}" + (f"\n{'':19}{check.cure}" if check.cure else ""))
