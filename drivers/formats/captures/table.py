"""The table of capture formats, and finding and opening captures through it."""

import re
from os import PathLike
from pathlib import Path

from drivers.formats.captures.arrays import NPY, NPZ
from drivers.formats.captures.base import Capture, CaptureFormat, CaptureRequest
from drivers.formats.captures.cascade import CASCADE
from drivers.formats.captures.coloradar import COLORADAR_FRAMES
from drivers.formats.captures.dca1000 import DCA1000
from drivers.formats.captures.dca_stream import split_parts
from drivers.formats.captures.matlab import MAT
from drivers.formats.configs.radar_config import RadarConfig
from drivers.formats.other_files import describe
from labcal import InputError

# The first that recognises a name has it. In a folder of mixed files, the earlier kinds are the captures.
_FORMATS = (
    CASCADE,
    COLORADAR_FRAMES,
    DCA1000,
    NPY,
    MAT,
    NPZ,
)


def _format_of(file: Path) -> CaptureFormat | None:
    return next((form for form in _FORMATS if form.file_name.fullmatch(file.name)), None)


def _parts_of_one_capture(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if (form := _format_of(file)) and form.fills_folder]


def _capture_files(folder: Path) -> list[Path]:
    """A capture in parts is listed once, and `X.bin` beside `X_Raw_0.bin` is the same one again."""
    files = {file.name: file for file in folder.iterdir() if file.is_file() and not file.name.startswith(".")}
    for form in _FORMATS:
        found = {name for name in files if form.file_name.fullmatch(name)}
        for name in [name for name in found if re.search(r"_0+\.bin$", name, re.IGNORECASE)]:
            found -= {part.name for part in split_parts(files[name])[1:]}
        raw = {name: re.fullmatch(r"(.*)_Raw_(\d+)\.bin", name, re.IGNORECASE) for name in found}
        if kept := [
            name
            for name, part in raw.items()
            if not part or (part[2] == "0" and f"{part[1]}.bin" not in files)
        ]:
            return [files[name] for name in sorted(kept)]
    return []


def captures_in(folder: Path) -> list[Path]:
    """The captures that a folder holds, with `stop_10` after `stop_9`. It may itself be the only one."""
    if _parts_of_one_capture(folder):
        return [folder]
    inner = [entry for entry in folder.iterdir() if entry.is_dir() and not entry.name.startswith(".")]
    # A folder of pictures holds the .npz that `image` saves, and is no capture.
    found = [
        entry
        for entry in inner
        if _parts_of_one_capture(entry) or any(_format_of(file) != NPZ for file in _capture_files(entry))
    ] or _capture_files(folder)
    return sorted(
        found,
        key=lambda path: [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name.casefold())
        ],
    )


def open_capture(
    path: str | PathLike[str],
    config: RadarConfig | None = None,
    *,
    shape: tuple[int, int] | None = None,
    axes: str | None = None,
) -> Capture:
    """A cascade, DCA1000 or ColoRadar capture, an array with its `axes` named, or TI's calibrateResults.

    With no `config`, the one kept in or beside it is used. `shape` is the board's number of TX and RX.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    files = (_parts_of_one_capture(path)[:1] or _capture_files(path)) if path.is_dir() else [path]
    if len(files) > 1:
        raise InputError(f"{path} holds {len(files)} captures, such as {files[0].name}. Name one of them.")
    if not files or (form := _format_of(files[0])) is None:
        if path.is_file() and (known := describe(path)):
            raise InputError(
                f"{path} is {known.kind}, not a capture. Give the recording: a folder, .bin, .npy or .mat."
            )
        raise InputError(
            f"{path} is no capture (.bin, .npy or .mat), and no run with a positions.csv. Check the path."
        )
    return form.open(CaptureRequest(path, files[0], config, shape, axes))
