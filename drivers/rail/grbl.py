"""A rail on the X axis of GRBL 1.1, grblHAL or FluidNC."""

import re
import time
from contextlib import suppress

from drivers.rail import Rail, RailInfo
from drivers.rail.grbl_link import GrblLink
from drivers.rail.motion import confirm_arrival, decimal, move_deadline
from drivers.rail.settings import RailSettings
from drivers.settings import Site, given
from drivers.wire import Deadline, SerialWire
from labcal import DeviceError

# Setting numbers, with the factory values that stand in where a firmware does not list them.
_IDLE_DELAY, _INCHES, _HOMING, _HOMING_DIRECTION, _SEEK_RATE = 1, 13, 22, 23, 25
_STEPS_PER_MM, _TOP_SPEED, _ACCELERATION, _TRAVEL = 100, 110, 120, 130
_FACTORY = {_IDLE_DELAY: 255.0, _INCHES: 0, _HOMING: 0, _HOMING_DIRECTION: 0, _SEEK_RATE: 500}
_FACTORY |= {_STEPS_PER_MM: 250, _TOP_SPEED: 500, _ACCELERATION: 10, _TRAVEL: 200}
_BOOT_WAIT_S = 3.0


class GrblRail:
    """Works in machine coordinates, so work offsets do not matter. It never writes settings."""

    def __init__(
        self, port: str, *, baud: int = 115_200, speed_m_per_s: float = 0.01, timeout_s: float = 5.0
    ) -> None:
        self._port, self._baud, self._speed_m_per_s, self._timeout_s = port, baud, speed_m_per_s, timeout_s
        self._open_link: GrblLink | None = None
        self._settings = dict(_FACTORY)
        self._work_offset: str | None = None
        self._position_m = 0.0
        self._motion: str | None = None
        self._modes_set = False

    @property
    def _link(self) -> GrblLink:
        if self._open_link is None:
            raise DeviceError("The GRBL rail is not connected. Call connect() first.")
        return self._open_link

    def connect(self) -> RailInfo:
        self.close()
        self._open_link = GrblLink(
            SerialWire("GRBL", self._port, self._baud, self._timeout_s), self._timeout_s
        )
        self._link.await_boot(min(_BOOT_WAIT_S, self._timeout_s))
        self._work_offset, self._modes_set = None, False
        status = self._link.status()
        self._work_offset = status.fields.get("WCO")
        if status.state not in ("Idle", "Alarm"):
            raise DeviceError(f"GRBL is in state {status.state}, not idle. Let it finish, or reset it.")
        identity = " ".join(self._link.command("$I"))
        listed = (re.match(r"\$(\d+)=(\d+\.?\d*)", line) for line in self._link.command("$$"))
        self._settings = _FACTORY | {int(match[1]): float(match[2]) for match in listed if match}
        if not all(self._settings[key] for key in (_STEPS_PER_MM, _TOP_SPEED, _ACCELERATION, _SEEK_RATE)):
            raise DeviceError("One of GRBL's $25, $100, $110 and $120 is zero. Set them for your rail.")
        can_home = bool(int(self._settings[_HOMING]) & 1)
        if status.state == "Alarm" and not can_home:
            raise DeviceError(
                "GRBL is in alarm and cannot home. Inspect the rail, then power-cycle it or send $X."
            )
        self.read_position()
        warnings = {
            "The motor is released between moves and can slip: set $1=255.": self._settings[_IDLE_DELAY]
            != 255,
            "The X limit switch is active.": "X" in status.fields.get("Pn", ""),
        }
        return RailInfo(
            identity=f"GRBL {identity}",
            travel_m=self._travel_m(identity) if can_home else None,
            step_m=1e-3 / self._settings[_STEPS_PER_MM],
            speed_m_per_s=self._feed_mm_per_min() / 60e3,
            needs_homing=can_home,
            warnings=tuple(text for text, applies in warnings.items() if applies),
        )

    def _travel_m(self, identity: str) -> tuple[float, float] | None:
        """Machine space is negative, unless the origin is forced to a switch at the low end."""
        if "fluidnc" in identity.lower():
            return None  # Its home coordinate is set in a file that the $ settings do not show.
        length_m = self._settings[_TRAVEL] / 1e3
        origin_at_switch = re.search(r"\[OPT:[^,]*Z", identity) or int(self._settings[_HOMING]) & 8
        return (
            (0.0, length_m)
            if origin_at_switch and int(self._settings[_HOMING_DIRECTION]) & 1
            else (-length_m, 0.0)
        )

    def _feed_mm_per_min(self) -> float:
        return min(self._speed_m_per_s * 60e3, self._settings[_TOP_SPEED])

    def home(self) -> float:
        seek_m_per_s = min(self._settings[_SEEK_RATE], self._settings[_TOP_SPEED]) / 60e3
        # Twice the travel, as stock firmware homes Z before X, and a margin for the slow second touch.
        deadline = move_deadline(2 * self._settings[_TRAVEL] / 1e3, seek_m_per_s, 6 * self._timeout_s)
        self._run("homing", ["$H"], deadline)
        return self._position_m

    def move_to(self, position_m: float) -> float:
        if not self._modes_set:
            self._link.command("G21 G90 G94")
            self._modes_set = True
        feed = self._feed_mm_per_min()
        ramps_s = 2 * feed / 60 / self._settings[_ACCELERATION]
        deadline = move_deadline(position_m - self._position_m, feed / 60e3, ramps_s + self._timeout_s)
        # A move's `ok` means queued, and a report right behind it says Idle. The dwell's `ok` means done.
        self._run(
            "moving", [f"G53 G1 X{decimal(position_m * 1e3, 4)} F{decimal(feed, 1)}", "G4 P0"], deadline
        )
        report_step_m = 2.54e-6 if self._settings[_INCHES] else 1e-6
        return confirm_arrival(
            position_m, self._position_m, 0.5e-3 / self._settings[_STEPS_PER_MM] + 2 * report_step_m
        )

    def _run(self, motion: str, lines: list[str], deadline: Deadline) -> None:
        self._motion = motion
        try:
            for line in lines:
                self._link.command(line, deadline)
            if (state := self._report()) != "Idle":
                raise DeviceError(f"GRBL is in state {state} after {motion}. Inspect the rail, and reset it.")
            self._motion = None
        finally:
            self.stop()

    def read_position(self) -> float:
        self._report()
        return self._position_m

    def _report(self) -> str:
        """Update the position from a status report, and return the state."""
        for _ in range(31):  # The work offset comes with every 30th report at worst.
            status = self._link.status()
            self._work_offset = status.fields.get("WCO", self._work_offset)
            parts = (
                [status.fields["MPos"]]
                if "MPos" in status.fields
                else [status.fields.get("WPos"), self._work_offset]
            )
            with suppress(ValueError):
                reported = sum(float((part or "").split(",")[0]) for part in parts)
                self._position_m = reported * (0.0254 if self._settings[_INCHES] else 1e-3)
                return status.state
        raise DeviceError("GRBL's status reports hold no position. Set $10=1.")

    def stop(self) -> None:
        """Brake, then reset to empty the queue, which keeps the position. An alarm is left as it is."""
        motion, self._motion = self._motion, None
        if not motion or self._open_link is None or self._link.fault:
            return
        with suppress(DeviceError):
            self._link.wire.send("!")
            braking = Deadline(self._timeout_s)
            while motion != "homing" and not braking.passed and self._report() in ("Run", "Hold:1"):
                time.sleep(0.05)
        with suppress(DeviceError):
            if not self._link.fault:
                self._link.wire.send("\x18")
                self._link.await_boot(min(_BOOT_WAIT_S, self._timeout_s))
                self._modes_set = False

    def close(self) -> None:
        self.stop()
        if self._open_link:
            self._open_link.wire.close()
        self._open_link = None


class GrblSettings(RailSettings):
    def open(self, site: Site) -> Rail:
        link = given(baud=self.baud, timeout_s=self.timeout_s)
        return GrblRail(self.port or "", speed_m_per_s=self.speed_mm_per_s / 1e3, **link)
