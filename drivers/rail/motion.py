"""What all rail drivers ask of a move: a deadline, and proof of arrival."""

from drivers.wire import Deadline
from labcal import DeviceError


def move_deadline(distance_m: float, speed_m_per_s: float, margin_s: float) -> Deadline:
    """Half as long again as the move should take, plus a margin for ramps and the link."""
    return Deadline(1.5 * abs(distance_m) / speed_m_per_s + margin_s)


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
