"""A Newport ESP301 with a stage on axis 1. Zero is at the middle of the travel."""

import re
from collections import deque

from sim_devices.servers.rail_link import RailLink
from sim_devices.world.faults import FaultPlan
from sim_devices.world.motor import Motor

_COMMAND = re.compile(r"(\d*)([A-Z]{2})(\??)([-+]?[\d.]+(?:E[-+]?\d+)?)?")
_METRES_PER_UNIT = {2: 1e-3, 3: 1e-6, 4: 0.0254}
_ACCELERATION_M_PER_S2 = 0.1
# An ESP300 whose home search touches a limit answers nothing for 2 to 5 s.
_SILENCE_AT_LIMIT_S = 2.0
_MESSAGES = {
    0: "NO ERROR DETECTED",
    6: "COMMAND DOES NOT EXIST",
    7: "PARAMETER OUT OF RANGE",
    9: "AXIS NUMBER OUT OF RANGE",
    37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
    104: "POSITIVE HARDWARE LIMIT DETECTED",
    106: "POSITIVE SOFTWARE LIMIT DETECTED",
    107: "NEGATIVE SOFTWARE LIMIT DETECTED",
    110: "MAXIMUM VELOCITY EXCEEDED",
    113: "MOTOR NOT ENABLED",
}


class Esp:
    """Only queries are answered; errors wait in a queue."""

    def __init__(self, motor: Motor, faults: FaultPlan) -> None:
        self._motor, self._faults, self.link = motor, faults, RailLink(motor, faults)
        self._errors: deque[int] = deque(maxlen=10)
        self._limit_m = motor.carriage.travel_m / 2 - 1e-3
        self.unit, self._speed_m_per_s, self._input = 2, 0.01, ""
        self.top_speed_m_per_s = 0.04
        self._power_up()

    def _power_up(self) -> None:
        self._origin_m, self._motor_on = self._motor.position_m, False

    def connect(self) -> None:
        self._input, self.link.is_silent = "", False

    def receive(self, data: bytes) -> bytes:
        return self.link.carry(data, self._serve)

    def _serve(self, data: bytes) -> bytes:
        if not self._motor.is_moving() and self._faults.strikes("restart_at_rest"):
            self._power_up()
        *commands, self._input = re.split(r"[\r\n;]", self._input[-80:] + data.decode("latin-1"))
        replies = [self._execute("".join(command.split()).upper()) for command in commands if command.strip()]
        return "".join(f"{reply}\r\n" for reply in replies if reply is not None).encode()

    def _execute(self, command: str) -> str | None:
        moving = self._motor.is_moving()
        if self._motor.tripped:
            self._motor.tripped = False
            self._errors.append(104)
        match = _COMMAND.fullmatch(command)
        axis, name, is_query, value = match.groups() if match else ("1", "", "", None)
        if name == "VE":
            return "ESP301 Version 3.0.1 (simulated)"
        if name in ("TE", "TB"):
            code = self._errors.popleft() if self._errors else 0
            return str(code) if name == "TE" else f"{code}, 451322, {_MESSAGES[code]}"
        unit_m = _METRES_PER_UNIT[self.unit]
        lengths_m = {
            "SL": -self._limit_m,
            "SR": self._limit_m,
            "VA": self._speed_m_per_s,
            "VU": self.top_speed_m_per_s,
        }
        lengths_m |= dict.fromkeys(("TP", "DP"), self._motor.position_m - self._origin_m)
        answers = {key: f"{length_m / unit_m:z.5f}" for key, length_m in lengths_m.items()}
        answers |= {
            "MD": str(int(not moving)),
            "MO": str(int(self._motor_on)),
            "SN": str(self.unit),
            "ID": "SIM300",
        }
        if axis == "1" and name in answers and (is_query or name == "TP"):
            return answers[name]
        try:
            error = self._act(name, value and float(value) * unit_m) if axis == "1" else 9 if axis else 37
        except ValueError:
            error = 7
        if error:
            self._errors.append(error)
        return None

    def _act(self, name: str, length_m: float | str | None) -> int:
        motor = self._motor
        if name in ("MO", "MF"):
            self._motor_on = name == "MO"
        elif name == "ST":
            motor.brake()
        elif name in ("OR", "PA", "PR") and not self._motor_on:
            return 113
        elif name == "OR":
            self._origin_m = motor.carriage.travel_m / 2
            motor.seek(self._origin_m, self._speed_m_per_s, _ACCELERATION_M_PER_S2)
            if self._faults.strikes("silent_homing"):
                self.link.stall(_SILENCE_AT_LIMIT_S)
        elif name not in ("PA", "PR", "VA"):
            return 0 if name == "WS" else 6
        elif not isinstance(length_m, float):
            return 38
        elif name == "VA" and length_m > self.top_speed_m_per_s + 1e-9:
            return 110
        elif name == "VA":
            self._speed_m_per_s = length_m if length_m > 0 else self._speed_m_per_s
            return 0 if length_m > 0 else 7
        elif abs(target_m := length_m + (motor.position_m - self._origin_m) * (name == "PR")) > self._limit_m:
            return 106 if target_m > 0 else 107
        elif self._faults.strikes("controller_reset"):
            self._power_up()
        else:
            on_step_m = round(target_m / motor.carriage.step_m) * motor.carriage.step_m
            motor.start(self._origin_m + on_step_m, self._speed_m_per_s, _ACCELERATION_M_PER_S2)
        return 0
