"""A stepper motor on ramps, shared by whichever simulated controller drives it."""

import math
import threading
from typing import NamedTuple

from sim_devices.world.carriage import Carriage
from sim_devices.world.clock import Clock
from sim_devices.world.faults import FaultPlan

_TIMER_SLOWNESS = 0.999
_FAULT_BACKLASH_M, _FAULT_SLIP_M = 200e-6, 400e-6


class Move(NamedTuple):
    """A move as it was begun, in places on the rail."""

    started_s: float
    start_m: float
    end_m: float
    speed_m_per_s: float
    ramp_s: float

    def after(self, elapsed_s: float) -> tuple[float, float]:
        """The place and the velocity. A step timer runs a little slow."""
        speed, length_m = _TIMER_SLOWNESS * self.speed_m_per_s, abs(self.end_m - self.start_m)
        duration_s, ramp_s = length_m / speed + self.ramp_s, max(self.ramp_s, 1e-9)
        since_s = min(max(elapsed_s, 0), duration_s)
        rising_s, falling_s = min(since_s, ramp_s), max(since_s - duration_s + ramp_s, 0)
        covered_m = speed * (since_s - rising_s + (rising_s**2 - falling_s**2) / (2 * ramp_s))
        sign = math.copysign(1, self.end_m - self.start_m)
        return self.start_m + sign * covered_m, sign * speed * (rising_s - falling_s) / ramp_s


class Motor:
    """`position_m` is what the pulse count says. Lost steps make the carriage differ from it by `slip_m`."""

    def __init__(self, carriage: Carriage, clock: Clock, faults: FaultPlan) -> None:
        self.carriage, self.clock, self._faults = carriage, clock, faults
        self.position_m, self.slip_m = carriage.motor_m, 0.0
        self.tripped, self.n_moves = False, 0
        self._lock = threading.RLock()
        self._ramps: list[tuple[float, float]] = []  # (duration, acceleration) of what is left of the move
        self._velocity_m_per_s = self._updated_s = self._target_m = self._acceleration = 0.0
        self._watch_switches = self.is_switch_held = False
        self.last_move: Move | None = None

    @property
    def at_switch(self) -> bool:
        return self.is_switch_held or not 0 < round(self.position_m + self.slip_m, 9) < self.carriage.travel_m

    def start(
        self, target_m: float, speed_m_per_s: float, acceleration: float, watch_switches: bool = True
    ) -> None:
        """Move from rest. With `watch_switches`, an end of the rail halts the motor and sets `tripped`."""
        with self._lock:
            self.n_moves += 1
            if self._faults.strikes("backlash"):
                self.carriage.backlash_m = _FAULT_BACKLASH_M
            if self._faults.strikes("lost_steps"):
                self.slip_m -= _FAULT_SLIP_M
            distance_m = abs(target_m - self.position_m)
            top_m_per_s = min(speed_m_per_s, math.sqrt(distance_m * acceleration)) or speed_m_per_s
            ramp_s = top_m_per_s / acceleration * bool(distance_m)
            signed = math.copysign(acceleration, target_m - self.position_m)
            self._ramps = [
                (ramp_s, signed),
                (max(distance_m / top_m_per_s - ramp_s, 0), 0),
                (ramp_s, -signed),
            ]
            self._target_m, self._acceleration, self._watch_switches = target_m, acceleration, watch_switches
            self._velocity_m_per_s, self._updated_s = 0.0, self.clock.now()
            places_m = self.position_m + self.slip_m, target_m + self.slip_m
            self.last_move = Move(self._updated_s, *places_m, top_m_per_s, ramp_s)
            self.clock.finish_time(sum(duration_s for duration_s, _ in self._ramps))
            is_pressed_now = self._faults.strikes("pressed_switch")
            self.is_switch_held |= is_pressed_now
            self.tripped = self._faults.strikes("limit_alarm") or (is_pressed_now and watch_switches)
            if self.tripped:
                self._ramps = []

    def is_moving(self) -> bool:
        """Bring the carriage up to the present, and say whether it is still under way."""
        with self._lock:
            if not self._ramps:
                return False
            elapsed_s = self.clock.now() - self._updated_s if self.clock.realistic else math.inf
            self._updated_s = self.clock.now()
            while self._ramps and elapsed_s > 0:
                duration_s, acceleration = self._ramps.pop(0)
                step_s = min(duration_s, elapsed_s)
                self.position_m += (self._velocity_m_per_s + acceleration * step_s / 2) * step_s
                self._velocity_m_per_s += acceleration * step_s
                elapsed_s -= step_s
                if step_s < duration_s:
                    self._ramps.insert(0, (duration_s - step_s, acceleration))
            self.position_m = self.position_m if self._ramps else self._target_m
            physical_m = min(max(self.position_m + self.slip_m, 0), self.carriage.travel_m)
            if self._watch_switches and abs(physical_m - self.position_m - self.slip_m) > 1e-9:
                self.position_m, self.tripped, self._ramps = physical_m - self.slip_m, True, []
            self.carriage.drive_to(physical_m)
            return bool(self._ramps)

    def brake(self) -> None:
        with self._lock:
            if self.is_moving():
                duration_s = abs(self._velocity_m_per_s) / self._acceleration
                self._ramps = [(duration_s, -math.copysign(self._acceleration, self._velocity_m_per_s))]
                self._target_m = self.position_m + self._velocity_m_per_s * duration_s / 2

    def halt(self) -> None:
        with self._lock:
            self.is_moving()
            self._ramps = []

    def seek(self, physical_m: float, speed_m_per_s: float, acceleration: float) -> None:
        """Homing: go to a place that a switch defines, whatever the count says."""
        self.position_m, self.slip_m = self.position_m + self.slip_m, 0.0
        self.start(physical_m, speed_m_per_s, acceleration)
