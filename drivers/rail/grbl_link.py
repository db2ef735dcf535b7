"""GRBL's dialogue: one `ok` a line, with alarms, banners and reports arriving in between."""

import re
from dataclasses import dataclass

from drivers.wire import Deadline, SerialWire
from labcal import DeviceError

_ALARMS = {
    1: "a limit switch was hit, and the position is lost",
    2: "the move lies outside the soft limits",
    3: "it was reset while moving, and the position is lost",
    6: "homing was ended by a reset",
    7: "homing was ended by the door switch",
    8: "the switch was still active after pull-off; raise $27",
    9: "homing found no switch. Stock firmware homes Z first: build it to home X alone, or turn homing off",
    10: "emergency stop, or a second motor's switch was not found",
    11: "it must be homed",
    12: "a limit switch is engaged",
    14: "it must be homed",
}
_ERRORS = {
    3: "unknown $ command",
    5: "homing is disabled, $22=0",
    7: "its EEPROM is unreadable",
    8: "it is not idle",
    9: "it is locked by an alarm; home it first",
    11: "the line is too long",
    15: "the target is beyond its travel",
    20: "unsupported G-code",
    22: "no feed rate",
}


@dataclass(frozen=True, slots=True)
class Status:
    state: str
    fields: dict[str, str]


def is_banner(line: str) -> bool:
    return line.lower().startswith("grbl")


class GrblLink:
    """After an alarm or reset `fault` holds its cause, and nothing more is sent until reconnection."""

    def __init__(self, wire: SerialWire, timeout_s: float) -> None:
        self.wire, self._timeout_s = wire, timeout_s
        self.fault: str | None = None

    def await_boot(self, wait_s: float) -> None:
        """Most boards reboot as the port opens and some do not, so a banner is welcome but not needed."""
        deadline = Deadline(wait_s)
        while (line := self.wire.read_line(deadline)) is not None and not is_banner(line):
            pass
        quiet = Deadline(0.1)
        while self.wire.read_line(quiet) is not None:
            pass

    def command(self, text: str, deadline: Deadline | None = None) -> list[str]:
        """Send a line (LF only: CR LF would earn two `ok`) and return what came before its `ok`."""
        deadline = deadline or Deadline(self._timeout_s)
        self._send(text + "\n")
        lines = []
        while (line := self._next_line(deadline, repr(text))) != "ok":
            if code := re.fullmatch(r"error:(\d+)", line):
                meaning = _ERRORS.get(int(code[1]), "see the firmware's list of errors")
                self._clear_sticky_error()
                raise DeviceError(f"GRBL refused {text!r} with {line} ({meaning}).")
            lines.append(line)
        return lines

    def status(self) -> Status:
        deadline = Deadline(self._timeout_s)
        self._send("?")
        while not (report := re.fullmatch(r"<(.+)>", self._next_line(deadline, "'?'"))):
            pass
        state, *fields = report[1].split("|")
        return Status(state, dict(field.partition(":")[::2] for field in fields))

    def _clear_sticky_error(self) -> None:
        """grblHAL repeats an error for all later G-code until it sees an empty line."""
        self.wire.send("\n")
        deadline = Deadline(min(self._timeout_s, 0.5))
        while self.wire.read_line(deadline) not in ("ok", None):
            pass

    def _send(self, text: str) -> None:
        if self.fault:
            raise DeviceError(self.fault)
        self.wire.send(text)

    def _next_line(self, deadline: Deadline, awaited: str) -> str:
        """An interrupted line still gets its `ok`, so an alarm or banner must fail it first."""
        line = self.wire.read_line(deadline)
        if line is None:
            raise DeviceError(
                f"No answer to {awaited} from {self.wire.name} within {deadline.seconds:.1f} s. Check the "
                "port and baud rate. After a limit alarm GRBL stays silent until it is reset."
            )
        if alarm := re.fullmatch(r"ALARM:(\d+)", line):
            meaning = _ALARMS.get(int(alarm[1]), "see the firmware's list of alarms")
            self.fault = (
                f"GRBL raised {line}: {meaning}. Inspect the rail, reset the controller and home again."
            )
        elif is_banner(line):
            self.fault = (
                "GRBL restarted, so the position is lost. Check its power and USB cable, and home again."
            )
        if self.fault:
            raise DeviceError(self.fault)
        return line
