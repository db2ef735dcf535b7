"""A one-axis Zaber device at address 1, in ASCII mode. One microstep is one step of the carriage."""

import re

from sim_devices.servers.rail_link import RailLink
from sim_devices.world.faults import FaultPlan
from sim_devices.world.motor import Motor

_COMMAND = re.compile(r"(?:(\d+)(?: (\d+)(?: (\d+))?)?)? ?(.*)")
_SPEED_M_PER_S, _ACCELERATION_M_PER_S2 = 0.02, 0.2
_WARNINGS_BY_GRAVITY = "FS", "WL", "WP", "WV", "WT", "WS", "WM", "WR", "NC", "NI"
_UNTIL_NEXT_MOVE = {"NI", "NC", "WM"}
_SPEED_UNITS = 1.6384
_FIRST_WITH_SPEED_PER_MOVE = (7, 25)


class Zaber:
    def __init__(self, motor: Motor, faults: FaultPlan) -> None:
        self._motor, self._faults, self.link = motor, faults, RailLink(motor, faults)
        self.speed_m_per_s = _SPEED_M_PER_S
        self.firmware = (7, 38)
        self.warnings = {"WR"}
        self._homing, self._input = False, ""

    def connect(self) -> None:
        self._input, self.link.is_silent = "", False

    def receive(self, data: bytes) -> bytes:
        return self.link.carry(data, self._serve)

    def _serve(self, data: bytes) -> bytes:
        *lines, self._input = re.split(r"[\r\n]", self._input[-80:] + data.decode("latin-1"))
        if not self._motor.is_moving() and self._faults.strikes("restart_at_rest"):
            self.warnings = {"WR"}
        replies = [self._answer(line[1:]) for line in lines if line.startswith("/")]
        return "".join(replies).encode()

    def _answer(self, line: str) -> str:
        body, has_checksum, checksum = line.partition(":")
        if has_checksum and checksum.upper() != f"{(256 - sum(map(ord, body))) & 0xFF:02X}":
            return ""
        match = _COMMAND.fullmatch(" ".join(body.split()))
        if not match or int(match[1] or 0) > 1:
            return ""
        self._update()
        axis = int(match[2] or 0)
        accepted, data = self._execute(match[4]) if axis <= 1 else (False, "BADAXIS")
        status = "BUSY" if self._update() else "IDLE"
        warning = next((flag for flag in _WARNINGS_BY_GRAVITY if flag in self.warnings), "--")
        message_id = f" {int(match[3]):02}" if match[3] else ""
        return f"@01 {axis}{message_id} {'OK' if accepted else 'RJ'} {status} {warning} {data}\r\n"

    def _update(self) -> bool:
        if self._motor.is_moving():
            return True
        if self._motor.tripped:
            self.warnings.add("WL")
        elif self._homing:
            self.warnings.discard("WR")
        self._homing = self._motor.tripped = False
        return False

    def _execute(self, words: str) -> tuple[bool, object]:
        motor, step_m = self._motor, self._motor.carriage.step_m
        position, limit = round(motor.position_m / step_m), round(motor.carriage.travel_m / step_m)
        settings = {
            "pos": position,
            "limit.min": 0,
            "limit.max": limit,
            "maxspeed": round(self.speed_m_per_s / step_m * _SPEED_UNITS),
        }
        settings |= {
            "device.id": 50_000,
            "system.serial": 12_345,
            "system.axiscount": 1,
            "comm.packet.size.max": 80,
        }
        match words.split():
            case ["get", "version"]:
                return True, "{}.{:02}".format(*self.firmware)
            case ["get", name] if name in settings:
                return True, settings[name]
            case ["set", "maxspeed", count] if count.isdecimal() and int(count):
                self.speed_m_per_s = int(count) * step_m / _SPEED_UNITS
            case ["warnings", *rest] if rest in ([], ["clear"]):
                listed = " ".join([f"{len(self.warnings):02}", *sorted(self.warnings)])
                self.warnings &= {"WR"} if rest else self.warnings
                return True, listed
            case ["stop"] | ["estop"]:
                self.warnings |= {"NI"} if motor.is_moving() else set()
                self._homing = False
                motor.brake()
            case ["home"]:
                self._homing = True
                self.warnings -= _UNTIL_NEXT_MOVE
                motor.seek(0, _SPEED_M_PER_S, _ACCELERATION_M_PER_S2)
            case ["move", "abs" | "rel" as mode, count, *speed] if re.fullmatch(r"-?\d+", count):
                if speed and not (self.firmware >= _FIRST_WITH_SPEED_PER_MOVE and speed[0].isdecimal()):
                    return False, "BADDATA"
                speed_m_per_s = int(speed[0]) * step_m / _SPEED_UNITS if speed else 0
                target = int(count) + position * (mode == "rel")
                if self._faults.strikes("controller_reset"):
                    self.warnings = {"WR"}
                if "WR" in self.warnings or not 0 <= target <= limit:
                    return False, "BADDATA"
                self.warnings -= _UNTIL_NEXT_MOVE
                motor.start(target * step_m, speed_m_per_s or self.speed_m_per_s, _ACCELERATION_M_PER_S2)
            case [_, *_]:
                return False, "BADCOMMAND"
        return True, 0
