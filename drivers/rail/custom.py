"""A user's own rail class, held to the same promises as the built-in drivers."""

import importlib
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from drivers.rail import Rail, RailInfo
from drivers.rail.motion import confirm_arrival, move_deadline
from drivers.rail.settings import RailSettings
from drivers.settings import Site, given
from drivers.waiting import result_of
from labcal import DeviceError, InputError

_TOLERANCE_M = 50e-6
_LONGEST_TRAVEL_M = 1.0


def load_class(name: str, folder: Path) -> Callable[..., Any]:
    """`module:Class`, from `folder` or from the installed packages."""
    module, _, attribute = name.partition(":")
    sys.path.insert(0, str(folder))
    try:
        found: Callable[..., Any] = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"Cannot load the rail class {name} ({error!r}). Put {module}.py in {folder}."
        ) from error
    finally:
        sys.path.remove(str(folder))
    if missing := [method for method in ("move_to", "read_position", "stop") if not hasattr(found, method)]:
        raise InputError(f"The rail class {name} lacks {', '.join(missing)}. See docs/drivers.md.")
    return found


class CustomRail:
    """The class needs `move_to`, `read_position` and `stop`; `connect`, `home` and `close` are optional."""

    def __init__(
        self,
        make: Callable[..., Any],
        options: Mapping[str, Any],
        *,
        speed_m_per_s: float = 0.01,
        timeout_s: float = 10.0,
    ) -> None:
        self._make, self._speed_m_per_s, self._timeout_s = partial(make, **options), speed_m_per_s, timeout_s
        self._rail: Any = None

    def connect(self) -> RailInfo:
        self.close()
        self._rail = _within(self._timeout_s, "constructor", self._make)
        info = self._call("connect", self._timeout_s) if hasattr(self._rail, "connect") else None
        if isinstance(info, RailInfo):
            return info
        name, can_home = type(self._rail).__name__, hasattr(self._rail, "home")
        return RailInfo(identity=name, speed_m_per_s=self._speed_m_per_s, needs_homing=can_home)

    def home(self) -> float:
        self._move("home", _LONGEST_TRAVEL_M, self._speed_m_per_s)
        return self.read_position()

    def move_to(self, position_m: float) -> float:
        self._move("move_to", position_m - self.read_position(), self._speed_m_per_s, position_m)
        return confirm_arrival(position_m, self.read_position(), _TOLERANCE_M)

    def _move(self, method: str, distance_m: float, speed_m_per_s: float, *arguments: float) -> None:
        try:
            self._call(method, move_deadline(distance_m, speed_m_per_s, self._timeout_s).seconds, *arguments)
        except BaseException:
            self.stop()
            raise

    def read_position(self) -> float:
        return float(_within(self._timeout_s, "read_position", lambda: float(self._rail.read_position())))

    def stop(self) -> bool | None:
        """False if the class's own `stop` fails or says so. Otherwise only its position can tell."""
        try:
            return False if self._call("stop", self._timeout_s) is False else None
        except DeviceError:
            return False

    def close(self) -> None:
        if hasattr(self._rail, "close"):
            with suppress(DeviceError):
                self._call("close", self._timeout_s)
        self._rail = None

    def _call(self, method: str, timeout_s: float, *arguments: float) -> Any:
        return _within(timeout_s, method, lambda: getattr(self._rail, method)(*arguments))


class CruisingCustomRail(CustomRail):
    """For a class that also has `cruise_to`, with which the radar records in one pass."""

    def cruise_to(self, position_m: float, speed_m_per_s: float) -> float:
        self._move("cruise_to", position_m - self.read_position(), speed_m_per_s, position_m, speed_m_per_s)
        return confirm_arrival(position_m, self.read_position(), _TOLERANCE_M)


def _within(timeout_s: float, name: str, call: Callable[[], Any]) -> Any:
    """Run the user's code on a thread that can be abandoned if it hangs."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(DeviceError(f"The rail class failed in its {name}: {error!r}"))

    threading.Thread(target=run, daemon=True).start()
    try:
        return result_of(outcome, timeout_s)
    except TimeoutError:
        raise DeviceError(
            f"The rail class did not return from its {name} within {timeout_s:.1f} s."
        ) from None


class CustomSettings(RailSettings):
    options: dict[str, Any] = Field(default_factory=dict)

    is_wired: ClassVar[bool] = False

    def can_cruise(self, site: Site) -> bool:
        with suppress(InputError):  # `open` says why a class cannot be loaded.
            return hasattr(load_class(self.driver, site.folder), "cruise_to")
        return False

    def open(self, site: Site) -> Rail:
        own_class = load_class(self.driver, site.folder)
        speed_m_per_s = self.speed_mm_per_s / 1e3
        wrapper = CruisingCustomRail if self.can_cruise(site) else CustomRail
        return wrapper(
            own_class, self.options, speed_m_per_s=speed_m_per_s, **given(timeout_s=self.timeout_s)
        )
