"""GRBL's numbered settings, as its EEPROM holds them."""

import re

from sim_devices.servers.gcode import GrblError

FACTORY: dict[int, float] = {0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0}
FACTORY |= {20: 0, 21: 0, 22: 0, 23: 0, 24: 25, 25: 500, 26: 250, 27: 1, 30: 1000, 31: 0, 32: 0}
FACTORY |= {
    first + axis: value
    for first, value in ((100, 250), (110, 500), (120, 10), (130, 200))
    for axis in range(3)
}
RAIL = FACTORY | {1: 255, 24: 200, 25: 1200, 26: 25}
RAIL |= {
    first + axis: value
    for first, value in ((100, 400), (110, 1200), (120, 100), (130, 300))
    for axis in range(3)
}
HOMING_RAIL = RAIL | {20: 1, 21: 1, 22: 1}
HAL_SETTINGS: dict[int, float] = {10: 511, 39: 1}


def listing(settings: dict[int, float]) -> list[str]:
    return [
        f"${key}={value:.{3 * (key in (11, 12, 24, 25, 27) or key >= 100)}f}"
        for key, value in settings.items()
    ]


def store(settings: dict[int, float], line: str) -> None:
    if not re.match(r"\$\d", line):
        raise GrblError(2)
    if not (match := re.fullmatch(r"\$(\d+)=(-?\d+\.?\d*)", line)) or int(match[1]) not in settings:
        raise GrblError(3)
    key, value = int(match[1]), float(match[2])
    for number, applies in (
        (4, value < 0),
        (6, key == 0 and value < 3),
        (10, key == 20 and value and not settings[22]),
    ):
        if applies:
            raise GrblError(number)
    settings[key] = value
