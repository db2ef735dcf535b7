"""Opening a capture of any supported kind."""

from os import PathLike
from pathlib import Path

from drivers.formats.capture import Capture
from drivers.formats.cascade import CascadeCapture, cascade_files
from drivers.formats.config import RadarConfig
from drivers.formats.run_folder import Stop, config_of
from labcal import InputError


def open_capture(path: str | PathLike[str], config: RadarConfig | None = None) -> Capture:
    """A capture folder or file. With no `config`, the one kept in or beside it is used."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not cascade_files(path):
        raise InputError(
            f"{path} holds no capture (such as master_0000_data.bin) and no positions.csv. Check the path."
        )
    config = config or config_of(Stop(path.name, path, 0.0), path)
    if config is None:
        raise InputError(f"There is no radar configuration in or beside {path}. Give one with --config.")
    return CascadeCapture(path, config)
