"""One axis of a Newport ESP300, ESP301 or ESP302, over VISA."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from drivers.rail import Rail, RailInfo
from drivers.rail.motion import confirm_arrival, decimal, move_deadline, wait_for_rest
from drivers.rail.settings import RailSettings
from drivers.rail.watch import MoveWatch, answer_in_motion, silence_limit_s
from drivers.settings import Site, given
from drivers.wire import Deadline
from labcal import DeviceError

_METRES_PER_UNIT = {2: 1e-3, 3: 1e-6, 4: 0.0254, 5: 2.54e-5, 6: 2.54e-8}
_ERROR_QUEUE_LENGTH = 10
_TOLERANCE_M = 5e-6
_HOMING_SPEED_M_PER_S = 2e-3
_LONGEST_TRAVEL_M = 1.0
_MOST_STALE_REPLIES = 20
_TIMEOUT_S = 7.0
# An ESP300 is silent for up to 5 s after it touches a limit, which a home search may do.
_HOMING_SILENCE_S = 10.0


class EspRail:
    """`resource` is a VISA name, such as ASRL3::INSTR."""

    def __init__(
        self,
        resource: str,
        *,
        axis: int = 1,
        baud: int = 19_200,
        speed_m_per_s: float = 0.01,
        visa_library: str = "@py",
        timeout_s: float | None = None,
    ) -> None:
        self._resource = resource
        self._axis = axis
        self._baud = baud
        self._visa_library = visa_library
        self._speed_m_per_s, self._timeout_s = speed_m_per_s, timeout_s or _TIMEOUT_S
        self._silence_s = silence_limit_s(resource, timeout_s)
        self._session: Any = None
        self._speed_held = self._version = ""
        self._is_reply_owed = self._may_be_moving = self._has_fallen_silent = False
        self._unit_m, self._length_m, self._motor_prepared = 1e-3, _LONGEST_TRAVEL_M, False

    def connect(self) -> RailInfo:
        import pyvisa

        self.close()
        with self._visa_errors():
            self._session = pyvisa.ResourceManager(self._visa_library).open_resource(
                self._resource,
                read_termination="\r\n",
                write_termination="\r",
                timeout=self._timeout_s * 1e3,
                open_timeout=round(self._timeout_s * 1e3),
            )
            if isinstance(self._session, pyvisa.resources.SerialInstrument):
                self._session.baud_rate = self._baud
                self._session.flow_control = pyvisa.constants.ControlFlow.rts_cts
        self._is_reply_owed = self._may_be_moving = self._has_fallen_silent = False
        self._version = ""
        self._version = identity = self._query("VE?")
        if "ESP" not in identity.upper():
            raise DeviceError(
                f"{self._resource} answered {identity!r}: not an ESP controller, or a wrong baud rate."
            )
        old_errors = self._errors()
        if (unit := self._number("SN?")) not in _METRES_PER_UNIT:
            raise DeviceError(
                f"ESP axis {self._axis} works in unit {unit:g}, which is no length. Set it to mm (SN2)."
            )
        self._unit_m, self._motor_prepared = _METRES_PER_UNIT[int(unit)], False
        self._speed_m_per_s = min(self._speed_m_per_s, self._number("VU?") * self._unit_m or math.inf)
        low_m, high_m = (self._number(limit) * self._unit_m for limit in ("SL?", "SR?"))
        self._length_m = min(high_m - low_m, _LONGEST_TRAVEL_M)
        return RailInfo(
            identity=f"{identity}, stage {self._query(f'{self._axis}ID?')}",
            travel_m=(low_m, high_m),
            speed_m_per_s=self._speed_m_per_s,
            needs_homing=True,
            warnings=tuple(f"The controller held an earlier error: {error}." for error in old_errors),
        )

    def home(self) -> float:
        deadline = move_deadline(self._length_m, _HOMING_SPEED_M_PER_S, 2 * self._timeout_s)
        usual_s, self._silence_s = self._silence_s, max(self._silence_s, _HOMING_SILENCE_S)
        try:
            self._run("OR", self._speed_m_per_s, self._is_moving, deadline)
        finally:
            self._silence_s = usual_s
        return self.read_position()

    def move_to(self, position_m: float) -> float:
        return self.cruise_to(position_m, self._speed_m_per_s)

    def cruise_to(self, position_m: float, speed_m_per_s: float) -> float:
        watch = MoveWatch(self.read_position(), position_m, speed_m_per_s, self._timeout_s)

        def is_moving() -> bool:
            if is_under_way := self._is_moving():
                watch.see(self.read_position())
            return is_under_way

        self._run(f"PA{decimal(position_m / self._unit_m, 6)}", speed_m_per_s, is_moving, watch.deadline)
        return confirm_arrival(position_m, self.read_position(), _TOLERANCE_M)

    def _run(
        self, command: str, speed_m_per_s: float, is_moving: Callable[[], bool], deadline: Deadline
    ) -> None:
        speed = decimal(speed_m_per_s / self._unit_m, 6)
        try:
            if not self._motor_prepared:  # Once only: a motor that a fault has switched off stays off.
                self._write(f"{self._axis}MO;{self._axis}VA{speed}")
                self._raise_errors("switching the motor on")
                self._motor_prepared = True
            elif speed != self._speed_held:
                self._write(f"{self._axis}VA{speed}")
            self._speed_held, self._may_be_moving = speed, True
            self._write(f"{self._axis}{command}")
            if not wait_for_rest(is_moving, deadline):
                raise DeviceError(f"The ESP did not finish {command} within {deadline.seconds:.1f} s.")
            self._may_be_moving = False
            self._raise_errors(command)
        except BaseException:
            self.stop()
            raise

    def _is_moving(self) -> bool:
        return self._number("MD?") != 1

    def read_position(self) -> float:
        return self._number("TP") * self._unit_m

    def _raise_errors(self, action: str) -> None:
        if errors := self._errors():
            raise DeviceError(
                f"The ESP reported {'; '.join(errors)} on {action}. Inspect the stage and its limits."
            )

    def _errors(self) -> list[str]:
        """Commands get no reply: what went wrong waits in a queue."""
        errors = []
        for _ in range(_ERROR_QUEUE_LENGTH + 1):
            code, *details = (part.strip() for part in self._query("TB?").split(","))
            if code == "0":
                break
            errors.append(f"{code} ({''.join(details[-1:])})")
        return errors

    def _number(self, query: str) -> float:
        reply = self._query(f"{self._axis}{query}")
        with suppress(ValueError):
            if math.isfinite(float(reply)):
                return float(reply)
        raise DeviceError(
            f"The ESP answered {reply!r} to {self._axis}{query}. Check the cable and the axis number."
        )

    def _query(self, text: str) -> str:
        if self._is_reply_owed:
            self._drain()
        self._is_reply_owed = True
        self._write(text)
        reply = self._read()
        for _ in range(_MOST_STALE_REPLIES):
            if not self._version or reply != self._version:  # Else it is left from a drain that failed.
                break
            reply = self._read()
        self._is_reply_owed = False
        return reply

    def _drain(self) -> None:
        """Replies bear no mark, so after an interrupted query all is dropped up to one that is known."""
        self._write("VE?")
        if not any(self._read() == self._version for _ in range(_MOST_STALE_REPLIES)):
            raise DeviceError("The ESP's replies are out of step. Check the cable and the baud rate.")

    def _read(self) -> str:
        wait_s = self._timeout_s
        if self._may_be_moving:
            wait_s = answer_in_motion(self._silence_s, self._has_fallen_silent).seconds
        try:
            with self._visa_errors():
                if self._session.timeout != round(wait_s * 1e3):
                    self._session.timeout = round(wait_s * 1e3)
                reply = self._session.read_bytes(256, break_on_termchar=True)
        except DeviceError:
            self._has_fallen_silent = True
            raise
        self._has_fallen_silent = False
        return str(reply.decode("latin-1").strip())

    def _write(self, text: str) -> None:
        if self._session is None:
            raise DeviceError("The ESP rail is not connected. Call connect() first.")
        with self._visa_errors():
            self._session.write(text)

    @contextmanager
    def _visa_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyvisa-py raises anything, bare Exception included.
            raise DeviceError(
                f"No working link to the ESP at {self._resource} ({error}). "
                "Check the resource name, the cable and the baud rate. "
                "An ESP300 also falls silent for seconds after it hits a limit."
            ) from None

    def stop(self) -> bool:
        with suppress(DeviceError):
            self._write(f"{self._axis}ST")
            if wait_for_rest(self._is_moving, Deadline(self._timeout_s)):
                self._may_be_moving = False
                return True
        return False

    def close(self) -> None:
        if self._session is not None:
            with suppress(DeviceError), self._visa_errors():
                self._session.close()
        self._session = None


class EspSettings(RailSettings):
    visa_library: str = "@py"

    def can_cruise(self, site: Site) -> bool:
        return True

    def open(self, site: Site) -> Rail:
        link = given(baud=self.baud, timeout_s=self.timeout_s, visa_library=self.visa_library)
        return EspRail(self.port or "", axis=self.axis, speed_m_per_s=self.speed_mm_per_s / 1e3, **link)

    def on_tcp(self, host: str, port: int, step_m: float) -> dict[str, Any]:
        return {"port": f"TCPIP::{host}::{port}::SOCKET"}
