"""What a sweep needs of a rail."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True, slots=True, kw_only=True)
class RailInfo:
    """What a controller says of itself on connecting. None stands for unknown."""

    identity: str
    travel_m: tuple[float, float] | None = None
    step_m: float | None = None
    speed_m_per_s: float | None = None
    needs_homing: bool = False
    warnings: tuple[str, ...] = ()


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

    def stop(self) -> None:
        """Halt motion. Safe to call twice, and after any error."""

    def close(self) -> None:
        """Release the link."""
