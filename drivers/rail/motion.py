"""What all rail drivers ask of a move: a deadline, and proof of arrival."""

import time
from collections.abc import Callable

from drivers.wire import Deadline
from labcal import DeviceError

_POLL_S = 0.02
_STILL_FOR_S, _STILL_WITHIN_M = 0.2, 1e-6


def patience(expected_s: float, margin_s: float) -> Deadline:
    """Half as long again as it should take, plus a margin for ramps and the link."""
    return Deadline(1.5 * expected_s + margin_s)


def move_deadline(distance_m: float, speed_m_per_s: float, margin_s: float) -> Deadline:
    return patience(abs(distance_m) / speed_m_per_s, margin_s)


def confirm_arrival(target_m: float, reached_m: float, tolerance_m: float) -> float:
    if not abs(reached_m - target_m) <= tolerance_m:
        raise DeviceError(
            f"The rail stopped at {reached_m * 1e3:.4f} mm instead of {target_m * 1e3:.4f} mm. "
            "Check for an obstruction, a limit switch or a wrong unit."
        )
    return reached_m


def decimal(value: float, places: int) -> str:
    """No exponent and no negative zero: controllers misread both."""
    return f"{value:z.{places}f}".rstrip("0").rstrip(".")


def wait_for_rest(is_moving: Callable[[], bool], deadline: Deadline) -> bool:
    """Whether the controller reported rest in time."""
    while is_moving():
        if deadline.passed:
            return False
        time.sleep(_POLL_S)
    return True


def stands_still(read_position: Callable[[], float]) -> bool:
    """For a rail that cannot say so itself: two readings, a moment apart, agree."""
    try:
        before_m = read_position()
        time.sleep(_STILL_FOR_S)
        return abs(read_position() - before_m) < _STILL_WITHIN_M
    except DeviceError:
        return False
