"""A sweep with the radar turned about its boresight. It is fitted in the rail's axes."""

import math
from dataclasses import replace

import numpy as np

from labcal import AntennaArray, Calibration
from labcal.model.forward import on_rail
from labcal.results.stated_error import sector_around
from procedures.offline.recording import Recording


def in_rail_axes(recording: Recording, turned_deg: float) -> Recording:
    array = recording.sweep.array
    tx_m, rx_m = (on_rail(side_m, 0.0, math.radians(turned_deg)) for side_m in (array.tx_m, array.rx_m))
    return replace(recording, sweep=replace(recording.sweep, array=replace(array, tx_m=tx_m, rx_m=rx_m)))


def in_board_axes(calibration: Calibration, array: AntennaArray, turned_deg: float) -> Calibration:
    """For one number per channel, which holds around its target."""
    if not calibration.target_position_m:
        return replace(calibration, array=array)
    x_m, y_m, z_m = on_rail(np.array([calibration.target_position_m]), 0.0, -math.radians(turned_deg))[
        0
    ].tolist()
    azimuth_deg = math.degrees(math.asin(x_m / math.hypot(x_m, y_m, z_m)))
    sector_deg = sector_around(azimuth_deg, azimuth_deg)
    return replace(calibration, array=array, target_position_m=(x_m, y_m, z_m), azimuth_range_deg=sector_deg)
