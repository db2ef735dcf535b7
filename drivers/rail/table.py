"""The table of rail drivers, and the bench file's `rail` section."""

from typing import TYPE_CHECKING, Self

from pydantic import field_validator, model_validator

from drivers.formats.typed_yaml import one_of
from drivers.rail.custom import CustomSettings
from drivers.rail.esp import EspSettings
from drivers.rail.external import ExternalSettings
from drivers.rail.grbl import GrblSettings
from drivers.rail.manual import ManualSettings
from drivers.rail.settings import RailSettings
from drivers.rail.zaber import ZaberSettings
from drivers.settings import check_own_keys, keys_of_all, own_keys

_USERS_CLASS = "module:Class"
RAILS: dict[str, type[RailSettings]] = {
    "grbl": GrblSettings,
    "esp": EspSettings,
    "zaber": ZaberSettings,
    "manual": ManualSettings,
    "external": ExternalSettings,
    _USERS_CLASS: CustomSettings,
}


def _settings_class(driver: str) -> type[RailSettings]:
    return RAILS[_USERS_CLASS if ":" in driver else driver]


def rail_driver(section: RailSettings) -> RailSettings:
    """The settings of the driver that the section names."""
    return own_keys(_settings_class(section.driver), section)


class _Checked(RailSettings):
    @field_validator("driver")
    @classmethod
    def _known_driver(cls, value: str) -> str:
        return value if ":" in value else one_of(value, list(RAILS))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_own_keys(_settings_class(self.driver), self).require_complete()
        return self


if TYPE_CHECKING:
    RailSection = _Checked
else:
    RailSection = keys_of_all("RailSection", _Checked, RAILS.values())
