"""One axis of a Zaber device, in its ASCII protocol."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from pydantic import Field

from drivers.rail import Rail, RailInfo
from drivers.rail.motion import confirm_arrival, move_deadline, wait_for_rest
from drivers.rail.settings import RailSettings
from drivers.rail.watch import MoveWatch, answer_in_motion, silence_limit_s
from drivers.settings import SIMULATOR, Positive, Site, given
from drivers.wire import Deadline, SerialWire
from labcal import DeviceError

_REPLY = re.compile(r"@((\d\d) (\d) (\d\d) (OK|RJ) (BUSY|IDLE) (\S\S) ([^:]*))(?::([0-9A-Fa-f]{2}))?")
_FAULTS = {
    "FS": "it stalled",
    "FE": "a limit was not where it should be",
    "FD": "its driver is off",
    "FO": "its driver is off",
    "FQ": "its encoder failed",
    "WL": "it hit an unexpected limit",
    "WS": "it stalled and recovered",
    "WM": "it was moved while at rest",
    "NC": "it is under manual control",
}
# A touch of the knob raises these, and only the next move clears them.
_UNTIL_NEXT_MOVE = {"NC", "WM"}
_SPEED_UNITS_PER_MICROSTEP_PER_S = 1.6384
_ASSUMED_SPEED_M_PER_S = 1e-3
_TIMEOUT_S = 5.0
_FIRST_WITH_SPEED_PER_MOVE = (7, 25)


class _Reply(NamedTuple):
    accepted: bool
    busy: bool
    warning: str
    data: str


def checksum(text: str) -> str:
    return f"{-sum(text.encode('latin-1')) % 256:02X}"


def _whole_number(reply: _Reply, setting: str) -> int:
    if not re.fullmatch(r"-?\d+", reply.data):
        raise DeviceError(f"The Zaber device gave {reply.data!r} for {setting}. Check the axis number.")
    return int(reply.data)


class ZaberRail:
    """The device counts microsteps and does not know their size: take `microstep_m` from its data sheet."""

    def __init__(
        self,
        port: str,
        *,
        microstep_m: float,
        device: int = 1,
        axis: int = 1,
        baud: int = 115_200,
        timeout_s: float | None = None,
    ) -> None:
        self._port, self._baud, self._timeout_s = port, baud, timeout_s or _TIMEOUT_S
        self._silence_s = silence_limit_s(port, timeout_s)
        self._microstep_m, self._device, self._axis = microstep_m, device, axis
        self._wire: SerialWire | None = None
        self._message_id, self._has_moved = 0, False
        self._speed_m_per_s, self._length_m = _ASSUMED_SPEED_M_PER_S, 1.0
        self._takes_speed_per_move = self._may_be_moving = self._has_fallen_silent = False

    def connect(self) -> RailInfo:
        self.close()
        self._wire = SerialWire("the Zaber device", self._port, self._baud, self._timeout_s)
        self._has_moved = self._may_be_moving = self._has_fallen_silent = False
        flags = self._checked_flags()
        model = self._exchange("get device.id", axis=0)
        model = model if model.accepted else self._exchange("get deviceid", axis=0)
        firmware, serial = (
            self._exchange(f"get {name}", axis=0).data for name in ("version", "system.serial")
        )
        version = tuple(map(int, re.findall(r"\d+", firmware)))
        self._takes_speed_per_move = version >= _FIRST_WITH_SPEED_PER_MOVE
        low_m, high_m = (self._integer(name) * self._microstep_m for name in ("limit.min", "limit.max"))
        self._length_m = high_m - low_m
        if (speed := self._exchange("get maxspeed")).accepted and speed.data.isdecimal():
            self._speed_m_per_s = (
                max(int(speed.data), 1) / _SPEED_UNITS_PER_MICROSTEP_PER_S * self._microstep_m
            )
        return RailInfo(
            identity=f"Zaber {model.data}, firmware {firmware}, serial {serial}",
            travel_m=(low_m, high_m),
            step_m=self._microstep_m,
            speed_m_per_s=self._speed_m_per_s,
            needs_homing=bool(flags & {"WR", "WH", "WM"}),
            is_locked="WR" in flags,
        )

    def home(self) -> float:
        # Devices approach their switch at a fraction of their working speed.
        deadline = move_deadline(4 * self._length_m, self._speed_m_per_s, 2 * self._timeout_s)
        self._run("home", lambda _: None, deadline)
        return self.read_position()

    def move_to(self, position_m: float) -> float:
        return self._move(position_m, self._speed_m_per_s)

    def cruise_to(self, position_m: float, speed_m_per_s: float) -> float:
        speed = round(speed_m_per_s / self._microstep_m * _SPEED_UNITS_PER_MICROSTEP_PER_S)
        if self._takes_speed_per_move:
            return self._move(position_m, speed_m_per_s, f" {speed}")
        with self._stored_speed(speed):
            return self._move(position_m, speed_m_per_s)

    @contextmanager
    def _stored_speed(self, speed: int) -> Iterator[None]:
        """Older firmware has only this setting, which outlasts a power cycle."""
        usual = self._integer("maxspeed")
        try:
            self._command(f"set maxspeed {speed}")
            yield
        finally:
            try:
                self._exchange(f"set maxspeed {usual}")
            except DeviceError:
                cure = f"/{self._device} {self._axis} set maxspeed {usual}"
                logging.getLogger("labcal").warning(
                    "The Zaber device's stored speed could not be put back. Send it `%s`.", cure
                )

    def _move(self, position_m: float, speed_m_per_s: float, speed_word: str = "") -> float:
        is_known = speed_m_per_s != _ASSUMED_SPEED_M_PER_S
        watch = MoveWatch(
            self.read_position(), position_m, speed_m_per_s, self._timeout_s, speed_is_known=is_known
        )
        words = f"move abs {round(position_m / self._microstep_m)}{speed_word}"
        self._run(words, watch.see, watch.deadline)
        return confirm_arrival(position_m, self.read_position(), self._microstep_m)

    def _run(self, words: str, see: Callable[[float], None], deadline: Deadline) -> None:
        def is_moving() -> bool:
            reply = self._command("get pos")
            if reply.busy:
                see(_whole_number(reply, "pos") * self._microstep_m)
            return reply.busy

        self._may_be_moving = True
        try:
            self._command(words)
            self._has_moved = True
            if not wait_for_rest(is_moving, deadline):
                raise DeviceError(
                    f"The Zaber device did not finish {words!r} within {deadline.seconds:.1f} s."
                )
            self._may_be_moving = False
            self._checked_flags()
        except BaseException:
            self.stop()
            raise

    def read_position(self) -> float:
        return self._integer("pos") * self._microstep_m

    def _integer(self, setting: str) -> int:
        return _whole_number(self._command(f"get {setting}"), setting)

    def _checked_flags(self) -> set[str]:
        """A reply shows only the gravest warning, which may hide one that matters more to a sweep."""
        flags = set(self._command("warnings").data.split()[1:])
        for flag in sorted(flags):
            self._refuse_fault(flag)
        return flags

    def _refuse_fault(self, flag: str) -> None:
        is_old_news = flag in _UNTIL_NEXT_MOVE and not self._has_moved
        if (flag in _FAULTS or flag.startswith("F")) and not is_old_news:
            cure = "then clear its warnings with Zaber's software or a power cycle"
            raise DeviceError(
                f"The Zaber device warns {flag}: {_FAULTS.get(flag, 'a fault')}. Inspect the rail, "
                f"{'and leave its knob alone during a sweep' if flag in _UNTIL_NEXT_MOVE else cure}."
            )

    def _command(self, words: str) -> _Reply:
        reply = self._exchange(words)
        self._refuse_fault(reply.warning)
        if not reply.accepted:
            hint = " The target is beyond its limits, or it is not homed." if reply.data == "BADDATA" else ""
            raise DeviceError(f"The Zaber device rejected {words!r}: {reply.data}.{hint}")
        return reply

    def _exchange(self, words: str, axis: int | None = None) -> _Reply:
        """Message ids keep a late reply, an alert or another device from passing for the answer."""
        if self._wire is None:
            raise DeviceError("The Zaber rail is not connected. Call connect() first.")
        self._message_id = (self._message_id + 1) % 100
        body = f"{self._device} {self._axis if axis is None else axis} {self._message_id:02} {words}".rstrip()
        self._wire.send(f"/{body}:{checksum(body)}\n")
        deadline = Deadline(self._timeout_s)
        if self._may_be_moving:
            deadline = answer_in_motion(self._silence_s, self._has_fallen_silent)
        while (line := self._wire.read_line(deadline)) is not None:
            match = _REPLY.fullmatch(line)
            if not match or (int(match[2]), int(match[4])) != (self._device, self._message_id):
                continue
            if match[9] and match[9].upper() != checksum(match[1]):
                raise DeviceError(f"A reply from {self._wire.name} was corrupted: {line!r}. Check the cable.")
            self._has_fallen_silent = False
            return _Reply(match[5] == "OK", match[6] == "BUSY", match[7], match[8])
        self._has_fallen_silent = True
        raise DeviceError(
            f"No answer from {self._wire.name} within {deadline.seconds:g} s. "
            "Check the cable, the device number and baud rate, and that it is in ASCII mode."
        )

    def stop(self) -> bool:
        with suppress(DeviceError):
            is_braking = self._exchange("stop").busy
            if not is_braking or wait_for_rest(lambda: self._exchange("").busy, Deadline(self._timeout_s)):
                self._may_be_moving = False
                return True
        return False

    def close(self) -> None:
        if self._wire:
            self._wire.close()
        self._wire = None


class ZaberSettings(RailSettings):
    device: int = Field(default=1, ge=1, le=99)
    microstep_um: Positive | None = None

    def require_complete(self) -> None:
        super().require_complete()
        if self.port != SIMULATOR and not self.microstep_um:
            raise ValueError(
                "add microstep_um: the stage's data sheet gives it, and the device does not know it."
            )

    def can_cruise(self, site: Site) -> bool:
        return True

    def open(self, site: Site) -> Rail:
        link = given(baud=self.baud, timeout_s=self.timeout_s, device=self.device, axis=self.axis)
        return ZaberRail(self.port or "", microstep_m=(self.microstep_um or 0) / 1e6, **link)

    def on_tcp(self, host: str, port: int, step_m: float) -> dict[str, Any]:
        return super().on_tcp(host, port, step_m) | {"microstep_um": step_m * 1e6}
