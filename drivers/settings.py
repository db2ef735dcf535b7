"""What the bench file's `radar` and `rail` sections have in common."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, create_model

from drivers.formats.typed_yaml import Section

SIMULATOR = "simulator"
Positive = Annotated[float, Field(gt=0, le=1e6)]
Port = Annotated[int, Field(ge=1, le=65_535)]
Address = Annotated[
    str, AfterValidator(lambda text: SIMULATOR if text.strip().lower() == SIMULATOR else text.strip())
]
_Settings = TypeVar("_Settings", bound=Section)


@dataclass(frozen=True, slots=True)
class Site:
    """Where a driver is opened: the bench file's folder and board, and the way to ask a person."""

    folder: Path
    ask: Callable[[str], str] = input
    board: str = "cascade"

    def path(self, name: str) -> Path:
        """Paths are relative to the bench file, with either kind of slash."""
        return self.folder / Path(name.replace("\\", "/")).expanduser()


def given(**options: Any) -> dict[str, Any]:
    """What the bench file leaves out is left to the driver's own default."""
    return {name: value for name, value in options.items() if value is not None}


def keys_of_all(name: str, common: type[_Settings], drivers: Iterable[type[Section]]) -> type[_Settings]:
    """A section that holds every driver's keys, so that a bench file stays valid when its `driver` changes.

    It checks none of them: `check_own_keys` leaves that to the driver that the section names.
    """
    fields: dict[str, Any] = {}
    for driver in drivers:
        for key, info in driver.model_fields.items():
            default = None if info.is_required() else info.get_default(call_default_factory=True)
            fields.setdefault(key, (Any, Field(default, exclude=info.exclude, repr=info.repr)))
    del fields["driver"]
    return create_model(name, __base__=common, __module__=common.__module__, **fields)


def stated_keys(section: Section) -> dict[str, Any]:
    """What the bench file says, without the defaults, which are those of one driver only."""
    return {key: value for key, value in section if key in section.model_fields_set}


def check_own_keys(driver: type[_Settings], section: Section) -> _Settings:
    """Hold the section to that driver's types and limits, and fill in that driver's defaults."""
    own = driver.model_validate(
        {key: value for key, value in stated_keys(section).items() if key in driver.model_fields}
    )
    vars(section).update(own)
    return own


def own_keys(driver: type[_Settings], section: Section) -> _Settings:
    """One driver's view of a section that has been checked already."""
    return driver.model_construct(**{key: getattr(section, key) for key in driver.model_fields})
