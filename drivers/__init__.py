"""Everything that speaks someone else's bytes. Only the names listed here are public."""

from drivers.formats.calibrations.table import export_calibration, read_calibration
from drivers.formats.captures.base import Capture
from drivers.formats.captures.table import open_capture
from drivers.formats.configs.radar_config import RadarConfig
from drivers.formats.configs.table import read_config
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
