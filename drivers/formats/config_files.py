"""Finding and reading a radar configuration."""

from os import PathLike
from pathlib import Path

from drivers.formats.config import RadarConfig
from drivers.formats.mmwave_json import parse_mmwave_json
from labcal import InputError
from labcal.files import read_json


def read_config(path: str | PathLike[str]) -> RadarConfig:
    path = Path(path)
    document = read_json(path)
    try:
        return parse_mmwave_json(document)
    except KeyError as error:
        cause = f"it lacks the key {error}"
    except (InputError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        cause = str(error).rstrip(".")
    raise InputError(f"{path} is not a usable radar configuration: {cause}. Export it again.")


def find_config(folder: Path) -> RadarConfig | None:
    """The configuration kept in a folder, if any. Several that disagree are refused."""
    configs = {path.name: read_config(path) for path in sorted(folder.glob("*.mmwave.json"))}
    if len(set(configs.values())) > 1:
        raise InputError(
            f"{folder} holds configurations that differ ({', '.join(configs)}). Pick one with --config."
        )
    return next(iter(configs.values()), None)
