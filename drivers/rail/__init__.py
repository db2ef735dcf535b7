"""What a sweep needs of a rail."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable


@dataclass(frozen=True, slots=True, kw_only=True)
class RailInfo:
    """What a controller says of itself on connecting. None stands for unknown.

    `has_origin` says that its coordinate is tied to the rail already, with no homing; a `travel_m`
    without `needs_homing` says so too. `is_locked` says that it will not move until it is homed.
    """

    identity: str
    travel_m: tuple[float, float] | None = None
    step_m: float | None = None
    speed_m_per_s: float | None = None
    needs_homing: bool = False
    warnings: tuple[str, ...] = ()
    has_origin: bool = False
    is_locked: bool = False


class Rail(Protocol):
    """Positions are the controller's own coordinate. Every method returns in bounded time."""

    def connect(self) -> RailInfo:
        """Open the link and read the settings, without moving."""

    def home(self) -> float:
        """Find the reference switch; return the position there."""

    def move_to(self, position_m: float) -> float:
        """Block until the carriage is at rest at the target; return the position read back."""

    def read_position(self) -> float:
        """The position in metres that the controller reports now."""

    def stop(self) -> bool | None:
        """Halt motion. Safe to call twice, and after any error.

        Returns whether the controller confirmed rest. After None, labcal watches the position itself.
        """

    def close(self) -> None:
        """Release the link."""


@runtime_checkable
class Cruises(Protocol):
    """A rail that holds a steady speed, so that the radar can record on the move."""

    def cruise_to(self, position_m: float, speed_m_per_s: float) -> float:
        """As `move_to`, at a speed no higher than its usual one."""
