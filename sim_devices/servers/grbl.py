"""GRBL 1.1h with the rail on one axis, traps included. The home switch is at the positive end."""

from collections.abc import Callable
from functools import partial

from sim_devices.servers.gcode import Block, GrblError, clean, parse_block
from sim_devices.servers.grbl_settings import HOMING_RAIL, listing, store
from sim_devices.servers.rail_link import RailLink
from sim_devices.world.clock import Clock
from sim_devices.world.faults import FaultPlan
from sim_devices.world.motor import Motor

_BOOT_S = 0.03
_FULL_FEED, _FAULT_FEED_PERCENT = "\x90", 90
_FEED_STEPS_PERCENT = {"\x91": 10, "\x92": -10, "\x93": 1, "\x94": -1}
_OTHER_OFFSETS = "G55", "G56", "G57", "G58", "G59", "G28", "G30", "G92"


class Grbl:
    """With `homes_z_first` and no Z switch, `$H` fails as stock firmware does on a one-axis rail."""

    banner = "Grbl 1.1h ['$' for help]"
    build_info: tuple[str, ...] = "[VER:1.1h.20190830:]", "[OPT:V,15,128]"
    skips_zero_dwell = False

    def __init__(
        self,
        motor: Motor,
        clock: Clock,
        faults: FaultPlan,
        settings: dict[int, float] = HOMING_RAIL,
        *,
        homes_z_first: bool = False,
        blank_eeprom: bool = False,
        axis: int = 0,
    ) -> None:
        self._motor = motor
        self._clock = clock
        self._faults = faults
        self.link = RailLink(motor, faults)
        self.settings, self.startup_lines = dict(settings), ["", ""]
        self._homes_z_first, self._blank_eeprom = homes_z_first, blank_eeprom
        self.axis, self.boot_s, self.resets_on_open = axis, _BOOT_S, True
        self._work_offset_mm = 0.0
        self._out: list[str] = []
        self.restart()

    def connect(self) -> None:
        """An Arduino reboots when its port opens. Boards with their own USB or a network do not."""
        self.link.is_silent = False
        if self.resets_on_open:
            self.restart()

    def restart(self) -> None:
        """Wherever the carriage stands becomes zero."""
        self._motor.halt()
        self._origin_m, self._other_axes_mm = self._motor.position_m, 0.0
        self._booted_s: float | None = self._clock.now() + self.boot_s
        self.state = "Alarm" if self.settings[22] else "Idle"
        self._out.clear()
        self._forget()

    def _forget(self) -> None:
        self._input = ""
        self._then: Callable[[], None] | None = None  # What the line in hand does once the motor rests.
        self._frozen = self._report_wanted = False
        self._held_move: Callable[[], None] | None = None
        self._motion = 0.0
        self._inches = False
        self._relative = False
        self._feed, self.feed_percent = 0.0, 100
        self._own_lines: list[tuple[str, str]] = []  # What it runs by itself, each after its reply's prefix.
        self._prefix = ""
        self._reports_until_offset = self._reports_until_overrides = 0

    def receive(self, data: bytes) -> bytes:
        return self.link.carry(data, self._serve)

    def _serve(self, data: bytes) -> bytes:
        if not self._then and self.state == "Idle" and self._faults.strikes("restart_at_rest"):
            self.restart()
        if self._booted_s is not None:
            is_slow = self.boot_s > _BOOT_S  # A slow boot loses what it is sent meanwhile.
            if self._clock.now() < self._booted_s and (is_slow or not data):
                return b""
            self._booted_s = None
            if self._blank_eeprom:
                self._out += ["error:7", *listing(self.settings)]
            self._greet()
            if self._blank_eeprom:
                self._out += [">:error:7"] * 2
            self._blank_eeprom = False
        self._advance()
        real_time: dict[str, Callable[[], None]] = {
            "?": self._report,
            "!": self._hold,
            "~": self._resume,
            "\x18": self._reset,
            "\x85": self._cancel_jog,
            _FULL_FEED: lambda: self._override_feed(100 - self.feed_percent),
        }
        real_time |= {key: partial(self._override_feed, step) for key, step in _FEED_STEPS_PERCENT.items()}
        for character in data.decode("latin-1"):
            if character in real_time:
                real_time[character]()
            elif character.isascii():
                self._input = (self._input + character.replace("\r", "\n"))[-128:]
        while self._own_lines or "\n" in self._input:
            if self._then or self._frozen or self.state.startswith("Hold"):
                break
            if self._own_lines:
                self._prefix, line = self._own_lines.pop(0)
            else:
                self._prefix, (line, _, self._input) = "", self._input.partition("\n")
            try:
                self._execute(clean(line))
            except GrblError as error:
                self._out.append(f"{self._prefix}error:{error}")
            self._advance()
        lines, self._out = self._out, []
        return "".join(f"{line}\r\n" for line in lines).encode("latin-1")

    def _advance(self) -> None:
        if self._motor.is_moving() or self._frozen:
            return
        if self._motor.tripped and self.state in ("Run", "Jog", "Home"):
            self._freeze(1)
        elif self.state.startswith("Hold"):
            self.state = "Hold:0"
        else:
            self.state = "Idle" if self.state in ("Run", "Jog") else self.state
            if then := self._then:
                self._then = None
                then()

    def _greet(self) -> None:
        self._out += ["", self.banner]
        if self.settings[21] and self._motor.at_switch:
            self.state = "Alarm"
            self._out.append("[MSG:Check Limits]")
        if self.state == "Alarm":
            self._out.append("[MSG:'$H'|'$X' to unlock]")
        else:
            self._run_startup_lines()

    def _run_startup_lines(self) -> None:
        """After every reset that leaves it unlocked, and after every homing."""
        self._own_lines = [(f">{line}:", line) for line in self.startup_lines if line]

    def _override_feed(self, step_percent: int) -> None:
        percent = min(max(self.feed_percent + step_percent, 10), 200)
        if percent != self.feed_percent:
            self.feed_percent, self._reports_until_overrides = percent, 0
            if self.state == "Run" and self._held_move:
                self._motor.halt()
                self._held_move()

    def _freeze(self, alarm: int) -> None:
        self.state, self._frozen = "Alarm", True
        self._out += [f"ALARM:{alarm}", "[MSG:Reset to continue]"]

    def _reset(self) -> None:
        if self.state == "Home" or self._motor.is_moving():
            self._out.append(f"ALARM:{6 if self.state == 'Home' else 3}")
            self.state = "Alarm"
        self._motor.halt()
        if self._then:
            self._out.append("ok")
        self.state = "Alarm" if self.state == "Alarm" else "Idle"
        self._forget()
        self._greet()

    def _hold(self) -> None:
        if self.state in ("Idle", "Run"):
            self._held_move = self._held_move if self.state == "Run" else None
            self._motor.brake()
            self.state = "Hold:1" if self._motor.is_moving() else "Hold:0"

    def _resume(self) -> None:
        if self.state == "Hold:0":
            self.state = "Run"
            if self._held_move:
                self._held_move()

    def _cancel_jog(self) -> None:
        if self.state == "Jog":
            self._motor.brake()

    @property
    def _letter(self) -> str:
        return "XYZ"[self.axis]

    @property
    def _metres_per_mm(self) -> float:
        """The controller's millimetre is real only if $100 matches the mechanics."""
        return self.settings[100 + self.axis] * self._motor.carriage.step_m

    @property
    def _position_mm(self) -> float:
        steps = round((self._motor.position_m - self._origin_m) / self._motor.carriage.step_m)
        return steps / self.settings[100 + self.axis]

    def _axes(self, x_mm: float, others_mm: float = 0.0) -> str:
        scale, places = (25.4, 4) if self.settings[13] else (1, 3)
        values_mm = [x_mm if axis == self.axis else others_mm for axis in range(3)]
        return ",".join(f"{value / scale:z.{places}f}" for value in values_mm)

    def _report(self) -> None:
        if self._frozen or (self.state == "Home" and self._then):
            self._report_wanted = True
            return
        mask, busy = int(self.settings[10]), self.state not in ("Idle", "Alarm")
        x_mm = self._position_mm - self._work_offset_mm * (not mask & 1)
        fields = [self.state, f"{'M' if mask & 1 else 'W'}Pos:{self._axes(x_mm, self._other_axes_mm)}"]
        if mask & 2:
            fields.append("Bf:15,128")
        fields.append(f"FS:{self._feed * self._motor.is_moving():.{int(self.settings[13])}f},0")
        if self._motor.at_switch or self._faults.strikes("noisy_switch"):
            fields.append(f"Pn:{self._letter}")
        if not self._reports_until_offset:
            fields.append(f"WCO:{self._axes(self._work_offset_mm)}")
            self._reports_until_offset = 30 if busy else 10
            self._reports_until_overrides = self._reports_until_overrides or 1
        if not self._reports_until_overrides:
            fields.append(f"Ov:{self.feed_percent},100,100")
            self._reports_until_overrides = 20 if busy else 10
        self._reports_until_offset -= 1
        self._reports_until_overrides -= 1
        self._out.append(f"<{'|'.join(filter(self._shows, fields))}>")

    def _shows(self, field: str) -> bool:
        return True

    def _ok(self, *lines: str) -> None:
        self._out += [*lines, f"{self._prefix}ok"]

    def _execute(self, line: str) -> None:
        if len(line) > 79:
            raise GrblError(11)
        if not line:
            self._ok()
        elif line.startswith("$"):
            self._system_command(line)
        elif self.state in ("Alarm", "Jog"):
            raise GrblError(9)
        else:
            self._block(parse_block(line))

    def _system_command(self, line: str) -> None:
        if line == "$":
            self._ok("[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]")
        elif line == "$G":
            modes = f"G{self._motion:g} G54 G17 G{21 - self._inches} G{90 + self._relative} G94 M5 M9 T0"
            self._ok(f"[GC:{modes} F{self._feed:g} S0]")
        elif line == "$X":
            messages = ["[MSG:Caution: Unlocked]"] if self.state == "Alarm" else []
            self._ok(*messages)
            self.state = "Idle" if self.state == "Alarm" else self.state
        elif line.startswith("$J=") and self.state == "Idle":
            block = parse_block(line[3:], is_jog=True)
            self._move(self._target_mm(block, 91 in block.codes), block.values["F"], "Jog")
        elif self.state not in ("Idle", "Alarm") or line.startswith("$J="):
            raise GrblError(8)
        elif line.startswith("$H"):
            self._home(line)
        elif line in (listings := self._listings()):
            self._ok(*listings[line])
        elif line[:4] in ("$N0=", "$N1="):
            self._block(parse_block(line[4:]))
            self.startup_lines[int(line[2])] = line[4:]
        else:
            store(self.settings, line)
            self._reports_until_offset *= not line.startswith("$13=")
            self._ok()

    def _listings(self) -> dict[str, list[str]]:
        zeros = self._axes(0)
        offsets = [
            f"[G54:{self._axes(self._work_offset_mm)}]",
            *(f"[{name}:{zeros}]" for name in _OTHER_OFFSETS),
        ]
        return {
            "$$": listing(self.settings),
            "$I": list(self.build_info),
            "$N": [f"$N{number}={line}" for number, line in enumerate(self.startup_lines)],
            "$#": [*offsets, "[TLO:0.000]", f"[PRB:{zeros}:0]"],
        }

    def _home(self, line: str) -> None:
        def finish() -> None:
            self._origin_m, self._other_axes_mm = travel_m, -self.settings[27]
            if self._report_wanted:
                self._report()
            self.state, self._report_wanted = "Idle", False
            self._run_startup_lines()
            self._own_lines.append(("", ""))  # The `ok` of the homing comes last.

        if not self.settings[22]:
            raise GrblError(5)
        self.state, travel_m = "Home", self._motor.carriage.travel_m
        if line != "$H":
            raise GrblError(3)
        if self._homes_z_first:
            self._ok("ALARM:9")
            self.state = "Alarm"
            self._reset()
            return
        scale = self._metres_per_mm
        self._motor.seek(
            travel_m - self.settings[27] * scale,
            self.settings[25] / 60 * scale,
            self.settings[120 + self.axis] * scale,
        )
        self._then = finish

    def _block(self, block: Block) -> None:
        codes, values = block.codes, block.values
        motion = next(iter(codes & {0, 1, 2, 3}), self._motion)
        inches = 20 in codes or (self._inches and 21 not in codes)
        feed = values["F"] * (25.4 if inches else 1) if "F" in values else self._feed
        moves = self._letter in values and 10 not in codes
        if moves and motion and not feed:
            raise GrblError(22)
        self._motion, self._inches, self._feed = motion, inches, feed
        self._relative = 91 in codes or (self._relative and 90 not in codes)
        if 10 in codes:
            self._work_offset_mm = values.get(self._letter, self._work_offset_mm)
            self._reports_until_offset = 0
        if moves:
            self._then = lambda: self._move(
                self._target_mm(block, self._relative), feed if motion else 1e9, "Run"
            )
        elif 4 in codes and (values["P"] or not self.skips_zero_dwell):
            self._then = self._ok
        else:
            self._ok()

    def _target_mm(self, block: Block, relative: bool) -> float:
        x_mm = block.values.get(self._letter, 0) * (25.4 if self._inches else 1)
        return x_mm if 53 in block.codes else x_mm + (self._position_mm if relative else self._work_offset_mm)

    def _move(self, target_mm: float, feed: float, state: str) -> None:
        if self.settings[20] and not -self.settings[130 + self.axis] <= target_mm <= 0:
            if state == "Jog":
                raise GrblError(15)
            self._then = self._ok
            self._freeze(2)
            return
        if self._faults.strikes("controller_reset"):
            self.restart()
            return
        scale = self._metres_per_mm
        target_m = (
            self._origin_m + round(target_mm * self.settings[100 + self.axis]) * self._motor.carriage.step_m
        )
        acceleration = self.settings[120 + self.axis] * scale

        def set_off() -> None:
            rate = min(feed * self.feed_percent / 100, self.settings[110 + self.axis])
            self._motor.start(target_m, rate / 60 * scale, acceleration, bool(self.settings[21]))

        if self._faults.strikes("feed_override"):
            self.feed_percent, self._reports_until_overrides = _FAULT_FEED_PERCENT, 0
        self._held_move = set_off
        set_off()
        self.state = state
        self._ok()
