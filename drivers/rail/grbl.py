"""A rail on one axis of GRBL 1.1, grblHAL or FluidNC."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Literal

from drivers.rail import Rail, RailInfo
from drivers.rail.grbl_eeprom import Eeprom, moving_startup_line
from drivers.rail.grbl_link import GrblLink, NoAnswer, Refused, Status
from drivers.rail.motion import confirm_arrival, decimal, patience, wait_for_rest
from drivers.rail.settings import RailSettings
from drivers.rail.watch import MoveWatch, silence_limit_s
from drivers.settings import Site, given
from drivers.wire import SerialWire
from labcal import DeviceError

_AXES = "XYZ"
_TIMEOUT_S = 5.0
# Motor noise can show a switch as pressed in one report.
_REPORTS_TO_BELIEVE_SWITCH = 2
# The work offset comes with every 30th report at worst.
_REPORTS_TO_OFFSET = 31
# Homing ends with a slow second touch, for which this many timeouts are allowed.
_HOMING_TIMEOUTS = 6
_HELD = "GRBL is in state Hold: its hold button was pressed. Release the button, and reset the controller."
_SWITCH_CURE = "Free the carriage by hand, or home it. If no switch is pressed, check its wiring and $5."
_HIDDEN_SWITCHES = "Its reports leave the limit switches out, so labcal cannot stop the carriage at one."
_NO_HARD_LIMITS = (
    "Hard limits are off, so only labcal stops the carriage at a switch, up to 0.1 s late. "
    "If the rail has switches, set $21=1."
)
# A startup line changes the modes at every reset and homing, so each move states its own.
_MODES = "G21 G90 G94 G53 G1"
_FULL_FEED = "\x90"
# FluidNC up to 3.9.4 and the MKS DLC32 skip a dwell of zero, and with it the wait for the move.
_DWELL = "G4 P0.01"


class GrblRail:
    """Works in machine coordinates, so work offsets do not matter. It never writes settings."""

    def __init__(
        self,
        port: str,
        *,
        axis: int = 1,
        baud: int = 115_200,
        speed_m_per_s: float = 0.01,
        timeout_s: float | None = None,
    ) -> None:
        self._port, self._baud, self._timeout_s = port, baud, timeout_s or _TIMEOUT_S
        self._silence_s = silence_limit_s(port, timeout_s)
        self._axis, self._wanted_m_per_s = axis - 1, speed_m_per_s
        self._open_link: GrblLink | None = None
        self._eeprom = Eeprom(self._axis)
        self._work_offset: str | None = None
        self._position_m = 0.0
        self._motion: Literal["homing", "moving"] | None = None
        self._has_coasted = False
        self._n_switch_reports = 0

    @property
    def _is_at_switch(self) -> bool:
        return self._n_switch_reports >= _REPORTS_TO_BELIEVE_SWITCH

    @property
    def _is_switch_in_doubt(self) -> bool:
        return 0 < self._n_switch_reports < _REPORTS_TO_BELIEVE_SWITCH

    @property
    def _link(self) -> GrblLink:
        if self._open_link is None:
            raise DeviceError("The GRBL rail is not connected. Call connect() first.")
        return self._open_link

    @property
    def _speed_m_per_s(self) -> float:
        return min(self._wanted_m_per_s, self._eeprom.top_speed_m_per_s)

    @property
    def _ramp_s(self) -> float:
        return self._speed_m_per_s / self._eeprom.acceleration_m_per_s2

    def connect(self) -> RailInfo:
        self.close()
        wire = SerialWire("GRBL", self._port, self._baud, self._timeout_s)
        self._open_link = GrblLink(wire, self._timeout_s, self._silence_s)
        status = self._link.first_status()
        self._work_offset = status.fields.get("WCO")
        pins = status.fields.get("Pn", "")
        if status.state == "Hold" or "H" in pins:
            raise DeviceError(_HELD)
        if status.state not in ("Idle", "Alarm"):
            raise DeviceError(f"GRBL is in state {status.state}, not idle. Let it finish, or reset it.")
        self._motion = None
        identity = " ".join(self._link.command("$I"))
        self._eeprom = Eeprom(self._axis, self._link.command("$$"))
        if status.state == "Alarm" and not self._eeprom.can_home:
            raise DeviceError(
                "GRBL is in alarm and cannot home. Inspect the rail, then power-cycle it or send $X."
            )
        self._refuse_moving_startup()
        self.read_position()
        if self._is_at_switch and not self._eeprom.can_home:
            raise self._switch_error()
        warnings = {
            "The motor is released between moves and can slip: set $1=255.": self._eeprom.releases_motor,
            f"The {_AXES[self._axis]} limit switch is active.": self._is_at_switch,
            f"{_HIDDEN_SWITCHES} {self._eeprom.report_cure}": self._eeprom.hides_switches,
            _NO_HARD_LIMITS: not self._eeprom.has_hard_limits,
        }
        return RailInfo(
            identity=f"GRBL {identity}",
            travel_m=self._eeprom.travel_m(identity),
            step_m=self._eeprom.step_m,
            speed_m_per_s=self._speed_m_per_s,
            needs_homing=self._eeprom.can_home,
            is_locked=status.state == "Alarm",
            warnings=tuple(text for text, applies in warnings.items() if applies),
        )

    def _refuse_moving_startup(self) -> None:
        with suppress(Refused):  # Not every firmware has startup lines.
            if line := moving_startup_line(self._link.command("$N")):
                raise DeviceError(
                    f"GRBL's startup line {line} moves the rail after every homing and every stop. "
                    f"Clear it by sending {line.partition('=')[0]}= from a terminal."
                )

    def _switch_error(self) -> DeviceError:
        return DeviceError(
            f"The {_AXES[self._axis]} limit switch is pressed, at {self._position_m * 1e3:z.1f} mm. "
            f"{_SWITCH_CURE}"
        )

    def home(self) -> float:
        """GRBL answers nothing while it homes, so this alone is not watched."""
        with self._in_motion("homing"):
            self._link.command("$H", patience(self._eeprom.homing_s, _HOMING_TIMEOUTS * self._timeout_s))
        return self._position_m

    def move_to(self, position_m: float) -> float:
        return self.cruise_to(position_m, self._speed_m_per_s)

    def cruise_to(self, position_m: float, speed_m_per_s: float) -> float:
        if self._is_at_switch or self._has_coasted:
            self._report()  # The switch may have been freed since, and braking has moved the carriage on.
            self._has_coasted = False
        if self._is_at_switch:
            raise self._switch_error()
        target, feed = decimal(position_m * 1e3, 4), decimal(speed_m_per_s * 60e3, 1)
        with self._in_motion("moving"):
            self._link.wire.send(_FULL_FEED)
            watch = MoveWatch(
                self._position_m, position_m, speed_m_per_s, self._timeout_s, ramp_s=self._ramp_s
            )
            # A move's `ok` means queued, and a report right behind it says Idle. The dwell's `ok` means done.
            for line in (f"{_MODES} {_AXES[self._axis]}{target} F{feed}", _DWELL):
                self._link.command_watched(line, partial(self._judge, watch))
        if self._is_at_switch:
            raise self._switch_error()
        return confirm_arrival(
            position_m, self._position_m, self._eeprom.step_m / 2 + 2 * self._eeprom.report_step_m
        )

    @contextmanager
    def _in_motion(self, motion: Literal["homing", "moving"]) -> Iterator[None]:
        self._link.read_pending()
        self._motion = motion
        try:
            yield
            if (state := self._report()) != "Idle":
                raise DeviceError(f"GRBL is in state {state} after {motion}. Inspect the rail, and reset it.")
            self._motion = None
        finally:
            self.stop()

    def _judge(self, watch: MoveWatch, status: Status) -> bool:
        """Returns whether to ask again at once."""
        self._take(status)
        if self._is_at_switch:
            raise self._switch_error()
        if status.state == "Hold":
            raise DeviceError(_HELD)
        if (percent := status.fields.get("Ov", "100").partition(",")[0]) != "100":
            raise DeviceError(f"GRBL's feed override went to {percent} % during a move. Leave it alone.")
        if status.state != "Idle":
            watch.see(self._position_m)
        else:
            watch.keep_deadline()
        return self._is_switch_in_doubt

    def read_position(self) -> float:
        self._report()
        return self._position_m

    def _report(self) -> str:
        """Update the position from a status report, and return the state."""
        for _ in range(_REPORTS_TO_OFFSET + _REPORTS_TO_BELIEVE_SWITCH):
            if self._take(status := self._link.status()) and not self._is_switch_in_doubt:
                return status.state
        raise DeviceError(f"GRBL's status reports hold no position for this axis. {self._eeprom.report_cure}")

    def _take(self, status: Status) -> bool:
        """Note the switch and the position. Returns whether the report held a position."""
        fields = status.fields
        is_pressed = _AXES[self._axis] in fields.get("Pn", "")
        self._n_switch_reports = self._n_switch_reports + 1 if is_pressed else 0
        self._work_offset = fields.get("WCO", self._work_offset)
        parts = [fields["MPos"]] if "MPos" in fields else [fields.get("WPos"), self._work_offset]
        try:
            reported = sum(float((part or "").split(",")[self._axis]) for part in parts)
        except (ValueError, IndexError):
            return False
        self._position_m = reported * self._eeprom.report_unit_m
        return True

    def stop(self) -> bool:
        """Brake, then reset to empty the queue, which keeps the position. An alarm has stopped it already."""
        if self._motion and self._open_link:
            self._has_coasted = True
            with suppress(DeviceError):
                if self._link.has_alarmed or self._brake_and_reset():
                    self._motion = None
        return self._motion is None

    def _brake_and_reset(self) -> bool:
        link, has_braked = self._link, False
        link.wire.send("!")
        # Homing ignores a hold, and answers no question. At a switch there is no room for a ramp.
        if self._motion == "moving" and not self._is_at_switch:
            with suppress(NoAnswer):
                has_braked = wait_for_rest(link.is_moving, patience(self._ramp_s, self._timeout_s))
        if link.has_alarmed:
            return True
        has_reset = link.reset()
        if has_reset and not has_braked:
            link.fault = link.fault or "GRBL was reset in motion, so the position is lost."
            logging.getLogger("labcal").warning(link.fault)
        return has_braked or has_reset

    def close(self) -> None:
        self.stop()
        if self._open_link:
            self._open_link.wire.close()
        self._open_link = None


class GrblSettings(RailSettings):
    def require_complete(self) -> None:
        super().require_complete()
        if self.axis > len(_AXES):
            raise ValueError(f"GRBL has no axis {self.axis}. Give 1, 2 or 3, for X, Y or Z.")

    def can_cruise(self, site: Site) -> bool:
        return True

    def open(self, site: Site) -> Rail:
        link = given(baud=self.baud, timeout_s=self.timeout_s)
        return GrblRail(self.port or "", axis=self.axis, speed_m_per_s=self.speed_mm_per_s / 1e3, **link)
