"""The keys that every rail has. Each driver adds its own in a subclass."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from drivers.formats.typed_yaml import Section
from drivers.rail import Rail
from drivers.settings import Address, Positive, Site


def _axis_number(value: object) -> object:
    return {"x": 1, "y": 2, "z": 3}.get(str(value).lower(), value)


class RailSettings(Section):
    driver: str = "grbl"
    port: Address | None = None
    baud: int | None = Field(default=None, gt=0)
    axis: Annotated[int, BeforeValidator(_axis_number)] = Field(default=1, ge=1, le=9)
    speed_mm_per_s: float = Field(default=10.0, ge=0.01, le=1000)
    home: bool = True
    travel_mm: tuple[float, float] | None = None
    timeout_s: Positive | None = None

    is_wired: ClassVar[bool] = True

    @property
    def travel_m(self) -> tuple[float, float] | None:
        return (min(self.travel_mm) / 1e3, max(self.travel_mm) / 1e3) if self.travel_mm else None

    def can_cruise(self, site: Site) -> bool:
        """Whether `open` gives a rail that holds a steady speed. No device is touched."""
        return False

    def require_complete(self) -> None:
        """Raise ValueError, naming what this driver still needs."""
        if self.is_wired and not self.port:
            raise ValueError("add port: such as COM3, /dev/ttyUSB0, a VISA resource, or simulator.")

    def open(self, site: Site) -> Rail:
        raise NotImplementedError

    def on_tcp(self, host: str, port: int, step_m: float) -> dict[str, Any]:
        """The keys that point this driver at a controller on a TCP port, whose motor has that step."""
        return {"port": f"socket://{host}:{port}"}
