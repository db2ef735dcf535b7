"""GRBL's dialogue: one `ok` a line, with alarms, banners and reports arriving in between."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from drivers.rail.watch import answer_in_motion
from drivers.wire import Deadline, SerialWire
from labcal import DeviceError
from labcal.errors import UnsupportedDevice

_BOOT_WAIT_S, _QUIET_S, _NAME_WAIT_S = 3.0, 0.1, 0.8
# FluidNC tries to join WiFi for up to 40 s before its banner, and prints messages meanwhile.
_LONGEST_START_S = 60.0
# Grbl 1.1h keeps its steps even at 50 reports a second.
_POLL_S = 0.04
_OF_MARLIN = re.compile(r"marlin|^echo:", re.IGNORECASE)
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
    substate: str
    fields: dict[str, str]

    @property
    def is_moving(self) -> bool:
        return self.state in ("Run", "Jog", "Home") or (self.state, self.substate) == ("Hold", "1")


class NoAnswer(DeviceError):
    """The controller stayed silent until the deadline."""


class Refused(DeviceError):
    """The controller answered a line with an error."""


def is_banner(line: str) -> bool:
    return line.lower().startswith("grbl")


def _refuse_marlin(line: str) -> None:
    if _OF_MARLIN.search(line) and not is_banner(line):
        raise UnsupportedDevice(
            "This controller runs Marlin, which cannot be watched while it moves. Flash Grbl 1.1 or grblHAL, "
            "or drive it with a class of your own: see 'Your own rail' in docs/drivers.md."
        )


class GrblLink:
    """After an alarm or restart `fault` holds its cause, and no more G-code is sent until reconnection."""

    def __init__(self, wire: SerialWire, timeout_s: float, silence_s: float) -> None:
        self.wire, self._timeout_s, self._silence_s = wire, timeout_s, silence_s
        self._boot_wait_s = min(_BOOT_WAIT_S, timeout_s)
        self._boot_message: str | None = None
        self.fault: str | None = None
        self.has_alarmed = self._has_fallen_silent = self._is_report_owed = False

    def reset(self) -> bool:
        """Halts the motor at once, and empties the queue. Returns whether GRBL confirmed it."""
        self.wire.send("\x18")
        rebooting = Deadline(max(self._boot_wait_s, self._silence_s))
        return self._await_boot(self._answer_in_motion() if self._has_fallen_silent else rebooting)

    def _await_boot(self, deadline: Deadline | None = None) -> bool:
        """Returns whether a banner came. Most boards reboot as the port opens, and some do not."""
        deadline = deadline or Deadline(self._boot_wait_s)
        while (line := self.wire.read_line(deadline)) is not None:
            if is_banner(line):
                self._await_quiet()
                return True
            self._hear_at_boot(line)
        return False

    def _hear_at_boot(self, line: str) -> None:
        if line.startswith("[MSG:"):
            self._boot_message = line
        else:
            _refuse_marlin(line)

    def _answer_in_motion(self) -> Deadline:
        return answer_in_motion(self._silence_s, self._has_fallen_silent)

    def _await_quiet(self) -> None:
        quiet = Deadline(_QUIET_S)
        while self.wire.read_line(quiet) is not None:
            pass

    def first_status(self) -> Status:
        """A board that has begun to talk is waited for. One that stays silent is not."""
        starting = Deadline(_LONGEST_START_S)
        if self._await_boot():
            self._boot_message = None
        while not (status := self._ask_while_booting()):
            if not self._boot_message:
                raise self._nobody_there()
            if starting.passed:
                raise NoAnswer(
                    f"{self.wire.name} did not finish starting within {starting.seconds:.0f} s. It last said "
                    f"{self._boot_message!r}. Check its WiFi settings, or turn its WiFi off."
                )
        return status

    def _ask_while_booting(self) -> Status | None:
        """A slow board loses the question while it boots, so it is asked again after its banner."""
        self.wire.send("?")
        deadline = Deadline(self._timeout_s)
        while (line := self.wire.read_line(deadline)) is not None:
            if is_banner(line):
                self._await_quiet()
                return self.status()
            if status := _parse_status(line):
                # A question that was kept through the boot may be answered just ahead of the banner.
                return self.status() if self._boot_message and self._await_boot() else status
            self._hear_at_boot(line)
        return None

    def _nobody_there(self) -> NoAnswer:
        self.wire.send("\nM115\n")  # A Marlin that did not reboot has said nothing yet. This asks its name.
        asking = Deadline(min(self._timeout_s, _NAME_WAIT_S))
        while (line := self.wire.read_line(asking)) is not None:
            _refuse_marlin(line)
        return NoAnswer(
            f"No answer to '?' from {self.wire.name} within {self._timeout_s:.1f} s. Check the port and "
            "baud rate. After a limit alarm GRBL stays silent until it is reset. A 3D printer's board at "
            "250000 baud probably runs Marlin, which labcal does not drive."
        )

    def read_pending(self) -> None:
        """A banner or an alarm that came unasked must be seen before the next move is sent."""
        deadline = Deadline(self._timeout_s)
        while self.wire.has_input() and (line := self.wire.read_line(deadline)) is not None:
            self._notice(line)

    def is_moving(self) -> bool:
        """Asked even after a restart, as the move that followed it may have been obeyed."""
        deadline = self._answer_in_motion()
        self.wire.send("?")
        while (line := self.wire.read_line(deadline)) is not None:
            self._has_fallen_silent = False
            if line.startswith("ALARM:"):
                self.has_alarmed, self.fault = True, self.fault or _explain_alarm(line)
                return False
            if status := _parse_status(line):
                # The answer to an interrupted question may date from before the move began.
                is_stale, self._is_report_owed = self._is_report_owed, False
                return is_stale or status.is_moving
        raise self._silence("'?'", deadline)

    def command(self, text: str, deadline: Deadline | None = None) -> list[str]:
        """Send a line (LF only: CR LF would earn two `ok`) and return what came before its `ok`."""
        deadline = deadline or Deadline(self._timeout_s)
        self._send(text + "\n")
        lines = []
        while not self._is_ok(line := self._next_line(deadline, repr(text)), text):
            lines.append(line)
        return lines

    def command_watched(self, text: str, see: Callable[[Status], bool]) -> None:
        """Send a line, and show `see` a report many times a second until its `ok`.

        `see` returns whether it wants the next report at once.
        """
        self._send(text + "\n")
        is_done = is_urgent = False
        while is_urgent or not (is_done or self._ok_comes(text, Deadline(_POLL_S))):
            self._is_report_owed = True
            self._send("?")
            deadline = self._answer_in_motion()
            while not (status := _parse_status(line := self._next_line(deadline, "'?' during a move"))):
                is_done |= self._is_ok(line, text)
            self._is_report_owed = False
            is_urgent = see(status)

    def _ok_comes(self, text: str, deadline: Deadline) -> bool:
        while (line := self.wire.read_line(deadline)) is not None:
            self._notice(line)
            if self._is_ok(line, text):
                return True
        return False

    def _is_ok(self, line: str, text: str) -> bool:
        if code := re.fullmatch(r"error:(\d+)", line):
            meaning = _ERRORS.get(int(code[1]), "see the firmware's list of errors")
            self._clear_sticky_error()
            raise Refused(f"GRBL refused {text!r} with {line} ({meaning}).")
        return line == "ok"

    def status(self) -> Status:
        deadline = Deadline(self._timeout_s)
        self._send("?")
        while not (status := _parse_status(self._next_line(deadline, "'?'"))):
            pass
        return status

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
            raise self._silence(awaited, deadline)
        self._notice(line)
        return line

    def _notice(self, line: str) -> None:
        self._has_fallen_silent = False
        if line.startswith("ALARM:"):
            self.has_alarmed, self.fault = True, _explain_alarm(line)
        elif is_banner(line):
            self.fault = (
                self.fault or "GRBL restarted, so the position is lost. Check its power and USB cable."
            )
        if self.fault:
            raise DeviceError(self.fault)

    def _silence(self, awaited: str, deadline: Deadline) -> NoAnswer:
        self._has_fallen_silent = True
        return NoAnswer(
            f"No answer to {awaited} from {self.wire.name} within {deadline.seconds:.1f} s. Check its "
            "cable and power. After a limit alarm GRBL stays silent until it is reset."
        )


def _explain_alarm(line: str) -> str:
    number = line.removeprefix("ALARM:")
    meaning = _ALARMS.get(int(number) if number.isdecimal() else 0, "see the firmware's list of alarms")
    return f"GRBL raised {line}: {meaning}. Inspect the rail, reset the controller and home again."


def _parse_status(line: str) -> Status | None:
    if not (report := re.fullmatch(r"<(.+)>", line)):
        return None
    if re.match(r"\w+,[MW]Pos:", report[1]):
        raise UnsupportedDevice(
            "This is Grbl 0.9, or older. labcal needs Grbl 1.1: flash it, and set it up again."
        )
    state, *fields = report[1].split("|")
    state, _, substate = state.partition(":")
    return Status(state, substate, dict(field.partition(":")[::2] for field in fields))
