"""A calibration in a few lines."""

from pathlib import Path

import numpy as np
import typer

from labcal import Calibration
from labcal.calibration_file import to_document
from procedures.terminal import out, print_json, print_verdict


def print_calibration(calibration: Calibration) -> None:
    errors, quality = calibration.channels, calibration.quality
    known = errors.known
    print_verdict(
        quality.verdict, f"{calibration.method}, {known.sum()} of {known.size} channels", quality.reasons
    )
    if quality.verdict == "fail":
        return
    bias_mm = errors.range_bias_m[known] * 1e3
    common = (
        f"{bias_mm.mean():.1f} mm in common" if calibration.range_bias_is_absolute else "common part unknown"
    )
    lines = {
        "Gain errors": f"{errors.gain_db[known].std():.2f} dB rms",
        "Range bias": f"{bias_mm.std():.1f} mm rms, {common}",
    }
    if np.isfinite(quality.separable_residual_deg):
        lines["TX + RX residual"] = f"{quality.separable_residual_deg:.2f} deg rms"
    if calibration.target_position_m:
        lines["Target"] = "x {:.4f}, y {:.4f}, z {:.4f} m".format(*calibration.target_position_m)
    for label, text in lines.items():
        out.print(f"  {label:<18}{text}")


def finish(calibration: Calibration, saved: Path | None, as_json: bool) -> None:
    """Print the result, and leave with status 1 if it failed."""
    if as_json:
        print_json(to_document(calibration))
    else:
        print_calibration(calibration)
        out.print(f"Saved {saved}" if saved else "Not saved: give --out FILE to keep it.")
    if calibration.quality.verdict == "fail":
        raise typer.Exit(1)
