"""A stage that labcal does not drive, or no stage at all: the operator moves the board."""

from typing import ClassVar

from pydantic import Field

from drivers.rail import Rail, RailInfo
from drivers.rail.settings import RailSettings
from drivers.settings import Site
from labcal import InputError

NOT_DRIVEN = "With rail.driver: external, labcal moves nothing. Move the board yourself."


class ExternalRail:
    """It has no link, so nothing can be sent."""

    def connect(self) -> RailInfo:
        return RailInfo(identity="external: you move the board")

    def home(self) -> float:
        raise InputError(NOT_DRIVEN)

    def move_to(self, position_m: float) -> float:
        raise InputError(NOT_DRIVEN)

    def read_position(self) -> float:
        return 0.0

    def stop(self) -> bool:
        """Nothing that labcal started is moving."""
        return True

    def close(self) -> None:
        """There is no link to release."""


class ExternalSettings(RailSettings):
    length_mm: float = Field(default=100.0, ge=10, le=2000)

    is_wired: ClassVar[bool] = False

    def open(self, site: Site) -> Rail:
        return ExternalRail()
