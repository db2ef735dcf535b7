"""GRBL's `$` settings, as they bear on one axis."""

import math
import re
from collections.abc import Iterable

from labcal import DeviceError

# Setting numbers. From 100 on they are X's, and those of Y and Z follow.
_IDLE_DELAY = 1
_REPORT_MASK = 10
_INCHES = 13
_HARD_LIMITS = 21
_HOMING = 22
_HOMING_DIRECTION = 23
_SEEK_RATE = 25
_ONLY_IN_GRBLHAL = 39
_STEPS_PER_MM = 100
_TOP_SPEED = 110
_ACCELERATION = 120
_TRAVEL = 130
_NEVER_RELEASED, _ORIGIN_AT_SWITCH = 255, 8
# In grblHAL each field of a report has a bit in $10. Elsewhere the switches are always reported.
_REPORTS_POSITION, _REPORTS_SWITCHES, _REPORTS_ALL = 1, 16, 511
# These stand in where a firmware does not list a setting.
_DEFAULTS: dict[int, float] = {
    _REPORT_MASK: _REPORTS_ALL,
    _IDLE_DELAY: _NEVER_RELEASED,
    _INCHES: 0,
    _HARD_LIMITS: 1,
    _HOMING: 0,
    _HOMING_DIRECTION: 0,
    _SEEK_RATE: 500,
}
_DEFAULTS |= {
    first + axis: value
    for first, value in ((_STEPS_PER_MM, 250), (_TOP_SPEED, 500), (_ACCELERATION, 10), (_TRAVEL, 200))
    for axis in range(3)
}


def moving_startup_line(listing: Iterable[str]) -> str | None:
    """The first line that moves an axis, of the answer to `$N`. G10, G92 and G43.1 only set offsets."""
    for line in listing:
        block = line.partition("=")[2].upper().replace(" ", "")
        codes = {float(code) for code in re.findall(r"G(\d+\.?\d*)", block)}
        names_an_axis = re.search("[XYZ]", block) and not codes & {10, 92, 43.1}
        if line.startswith("$N") and (names_an_axis or codes & {28, 30}):
            return line
    return None


class Eeprom:
    """`axis` is 0 for X. `listing` is the answer to `$$`."""

    def __init__(self, axis: int, listing: Iterable[str] = ()) -> None:
        listed = (re.match(r"\$(\d+)=(\d+\.?\d*)", line) for line in listing)
        self._values = values = _DEFAULTS | {int(match[1]): float(match[2]) for match in listed if match}
        self._axis = axis
        for key in (_SEEK_RATE, _STEPS_PER_MM + axis, _TOP_SPEED + axis, _ACCELERATION + axis):
            if not values[key]:
                raise DeviceError(f"GRBL's ${key} is zero. Set it for your rail.")
        self.step_m = 1e-3 / values[_STEPS_PER_MM + axis]
        self.top_speed_m_per_s = values[_TOP_SPEED + axis] / 60e3
        self.acceleration_m_per_s2 = values[_ACCELERATION + axis] / 1e3
        self.report_unit_m, self.report_step_m = (0.0254, 2.54e-6) if values[_INCHES] else (1e-3, 1e-6)
        self.can_home = bool(int(values[_HOMING]) & 1)
        self.has_hard_limits = bool(int(values[_HARD_LIMITS]) & 1)
        self.releases_motor = values[_IDLE_DELAY] != _NEVER_RELEASED
        is_grblhal = _ONLY_IN_GRBLHAL in values  # Not every build gives its name.
        self.hides_switches = is_grblhal and not int(values[_REPORT_MASK]) & _REPORTS_SWITCHES
        self.report_cure = f"Set ${_REPORT_MASK}={_REPORTS_ALL if is_grblhal else _REPORTS_POSITION}."

    def travel_m(self, identity: str) -> tuple[float, float] | None:
        """Machine space is negative, unless the origin is forced to a switch at the low end."""
        if not self.can_home or "fluidnc" in identity.lower():
            return None  # FluidNC's home coordinate is set in a file that the $ settings do not show.
        values, length_m = self._values, self._values[_TRAVEL + self._axis] / 1e3
        origin_at_switch = re.search(r"\[OPT:[^,]*Z", identity) or int(values[_HOMING]) & _ORIGIN_AT_SWITCH
        homes_downward = int(values[_HOMING_DIRECTION]) >> self._axis & 1
        return (0.0, length_m) if origin_at_switch and homes_downward else (-length_m, 0.0)

    @property
    def homing_s(self) -> float:
        """`$H` homes every axis, at worst one after another, each over its whole travel."""
        values = self._values
        rates = [min(values[_SEEK_RATE], values[_TOP_SPEED + axis] or math.inf) for axis in range(3)]
        return sum(60 * values[_TRAVEL + axis] / rate for axis, rate in enumerate(rates))
