"""Everything that speaks someone else's bytes. Only the names listed here are public."""

from drivers.formats.capture import Capture
from drivers.formats.captures import open_capture
from drivers.formats.config import RadarConfig
from drivers.formats.config_files import read_config
from drivers.formats.exports import export_calibration
from drivers.formats.foreign_calibrations import read_calibration
from drivers.radar import Radar
from drivers.rail import Rail, RailInfo

__all__ = [
    "Capture",
    "Radar",
    "RadarConfig",
    "Rail",
    "RailInfo",
    "export_calibration",
    "open_capture",
    "read_calibration",
    "read_config",
]
