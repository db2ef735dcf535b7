"""The table of calibration formats, and reading and exporting through it."""

import re
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from drivers.formats.calibrations.coloradar import COLORADAR
from drivers.formats.calibrations.sdk import SDK
from drivers.formats.calibrations.spreadsheet import CSV
from drivers.formats.calibrations.steering import STEERING
from drivers.formats.calibrations.ti import TI
from drivers.formats.configs.table import config_kind
from drivers.formats.other_files import describe
from labcal import Calibration, Chirp, InputError
from labcal.arrays import rms
from labcal.files import read_text

# When reading, the first that recognises a file has it.
FORMATS = {
    "ti": TI,
    "coloradar": COLORADAR,
    "sdk": SDK,
    "csv": CSV,
    "steering": STEERING,
}


_OWN_MARK = r'\A\s*\{[\s\S]*"labcal-calibration"'


def calibration_reader(path: Path) -> Callable[[Path, Chirp | None], Calibration] | None:
    """A reader claims a file only if it finds its own mark there."""
    if path.is_file() and path.suffix.lower() == ".mat":
        return TI.read
    text = read_text(path)
    if re.search(_OWN_MARK, text):
        return lambda path, _: Calibration.load(path)
    return next((form.read for form in FORMATS.values() if form.mark and re.search(form.mark, text)), None)


def read_calibration(path: str | PathLike[str], chirp: Chirp | None = None) -> Calibration:
    """labcal's, TI's (MAT 5 or 7.3), ColoRadar's or the SDK's, recognised by content.

    The others do not record their start frequency. `chirp`, that of the data to be corrected,
    supplies it if slope and sample rate agree.
    """
    path = Path(path)
    kind = config_kind(path) if path.is_file() else None
    known = None if kind else describe(path)
    if (not known or known.may_hold_calibration) and (read := calibration_reader(path)):
        try:
            return read(path, chirp)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path} is a damaged calibration ({error}). Copy or export it again.") from None
    if kind:
        raise InputError(
            f"{path} is a radar configuration ({kind}), not a calibration. Give it with --config."
        )
    if known:
        raise InputError(f"{path} is {known.kind}, not a calibration that labcal reads. {known.advice}")
    raise InputError(
        f"{path} is of an unknown kind. Give a calibration: labcal's, TI's, ColoRadar's or the SDK's."
    )


def export_calibration(
    calibration: Calibration,
    form: str,
    path: str | PathLike[str],
    chirp: Chirp | None = None,
    *,
    overwrite: bool = False,
    azimuth_deg: float | None = None,
) -> list[str]:
    """Write as ti, coloradar, sdk, csv or steering, for data recorded with `chirp`. Returns what was lost.

    A format of one number per channel gets the values at `azimuth_deg`, or else at boresight.
    """
    if form not in FORMATS:
        raise InputError(f"There is no format {form!r}. Choose from {', '.join(FORMATS)}.")
    if calibration.quality.verdict == "fail":
        raise InputError(
            f"This calibration failed, so it is not exported. {' '.join(calibration.quality.reasons[:1])}"
        )
    if azimuth_deg is not None and (FORMATS[form].holds_curves or not calibration.patterns):
        raise InputError("--azimuth is for a calibration with patterns, in a format without. Leave it out.")
    held, losses = (
        (calibration, []) if FORMATS[form].holds_curves else _flattened(calibration, azimuth_deg or 0.0)
    )
    losses += FORMATS[form].write(held, Path(path), chirp or calibration.chirp, overwrite)
    extras = {"the I/Q correction": calibration.iq, "the leakage": calibration.leakage, "the verdict": True}
    return [*losses, f"Not in this format: {', '.join(name for name, has in extras.items() if has)}."]


def _flattened(calibration: Calibration, azimuth_deg: float) -> tuple[Calibration, list[str]]:
    """One number per channel, and what that costs."""
    flat, losses = replace(calibration.at_azimuth(azimuth_deg), band=None), []
    known = calibration.channels.known
    if calibration.patterns:
        low_deg, high_deg = calibration.azimuth_range_deg or (-90, 90)
        sines = np.sin(np.radians([azimuth_deg, *np.linspace(low_deg, high_deg, 61)]))
        phase_rad = calibration.patterns.logs_at(sines)[known].imag
        losses.append(
            f"The patterns are lost: these values are right at {azimuth_deg:g} degrees of azimuth, and "
            f"{np.degrees(rms(phase_rad - phase_rad[:, :1])):.1f} degrees rms off from {low_deg:g} to "
            f"{high_deg:g}."
        )
    if band := calibration.band:
        ripple_deg = np.degrees(rms(band.logs_at(band.axis)[known].imag))
        losses.append(f"The band curves are lost: {ripple_deg:.1f} degrees rms along the chirp.")
    return flat, losses
