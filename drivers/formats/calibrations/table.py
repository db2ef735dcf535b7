"""The table of calibration formats, and reading and exporting through it."""

from os import PathLike
from pathlib import Path

from drivers.formats.calibrations.coloradar import COLORADAR
from drivers.formats.calibrations.sdk import SDK
from drivers.formats.calibrations.spreadsheet import CSV
from drivers.formats.calibrations.ti import TI
from labcal import Calibration, Chirp, InputError
from labcal.files import read_text

# When reading, the first that recognises a file has it.
FORMATS = {
    "ti": TI,
    "coloradar": COLORADAR,
    "sdk": SDK,
    "csv": CSV,
}


def read_calibration(path: str | PathLike[str], chirp: Chirp | None = None) -> Calibration:
    """labcal's, TI's (MAT 5 or 7.3), ColoRadar's or the SDK's, recognised by content.

    The others do not record their start frequency. `chirp`, that of the data to be corrected,
    supplies it if slope and sample rate agree.
    """
    path = Path(path)
    try:
        for form in FORMATS.values():
            if form.read and (calibration := form.read(path, chirp)):
                return calibration
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged calibration ({error}). Copy or export it again.") from None
    if not read_text(path).lstrip().startswith("{"):
        raise InputError(
            f"{path} is not a calibration of labcal's, TI's, ColoRadar's or the SDK's. Check the path."
        )
    return Calibration.load(path)


def export_calibration(
    calibration: Calibration,
    form: str,
    path: str | PathLike[str],
    chirp: Chirp | None = None,
    *,
    overwrite: bool = False,
) -> list[str]:
    """Write as ti, coloradar, sdk or csv, for data recorded with `chirp`. Returns what was lost."""
    if form not in FORMATS:
        raise InputError(f"There is no format {form!r}. Choose from {', '.join(FORMATS)}.")
    if calibration.quality.verdict == "fail":
        raise InputError(
            f"This calibration failed, so it is not exported. {' '.join(calibration.quality.reasons[:1])}"
        )
    losses = FORMATS[form].write(calibration, Path(path), chirp or calibration.chirp, overwrite)
    extras = {"the I/Q correction": calibration.iq, "the leakage": calibration.leakage, "the verdict": True}
    return [*losses, f"Not in this format: {', '.join(name for name, held in extras.items() if held)}."]
