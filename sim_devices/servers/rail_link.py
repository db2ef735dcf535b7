"""The cable to a rail's controller, which may fail just as a move begins."""

import math
from collections.abc import Callable

from sim_devices.servers.loopback import HangUp
from sim_devices.world.faults import FaultPlan
from sim_devices.world.motor import Motor

_FAULT_STALL_S = 1.2


class RailLink:
    """A cut link is reported by the PC's own system. A silent one carries nothing, and looks sound.

    A stalled one holds everything back, both ways, and then delivers it together.
    """

    def __init__(self, motor: Motor, faults: FaultPlan) -> None:
        self._motor, self._faults = motor, faults
        self.is_silent = False
        self._stalled_until_s, self._requests, self._replies = -math.inf, b"", b""

    @property
    def is_stalled(self) -> bool:
        return self._motor.clock.now() < self._stalled_until_s

    def stall(self, duration_s: float) -> None:
        self._stalled_until_s = self._motor.clock.now() + duration_s

    def carry(self, data: bytes, answer: Callable[[bytes], bytes]) -> bytes:
        n_moves = self._motor.n_moves
        self._requests += data
        data, self._requests = (b"", self._requests) if self.is_stalled else (self._requests, b"")
        reply = self._replies + answer(b"" if self.is_silent else data)
        if self._motor.n_moves > n_moves:
            if self._faults.strikes("cut_rail_link"):
                raise HangUp
            self.is_silent |= self._faults.strikes("silent_rail_link")
            if self._faults.strikes("stalled_rail_link"):
                self.stall(_FAULT_STALL_S)
        reply, self._replies = (b"", reply) if self.is_stalled else (reply, b"")
        return b"" if self.is_silent else reply
