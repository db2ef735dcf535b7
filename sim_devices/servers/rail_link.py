"""The cable to a rail's controller, which may fail just as a move begins."""

from collections.abc import Callable

from sim_devices.servers.loopback import HangUp
from sim_devices.world.faults import FaultPlan
from sim_devices.world.motor import Motor


class RailLink:
    """A cut link is reported by the PC's own system. A silent one carries nothing, and looks sound."""

    def __init__(self, motor: Motor, faults: FaultPlan) -> None:
        self._motor, self._faults = motor, faults
        self.is_silent = False

    def carry(self, data: bytes, answer: Callable[[bytes], bytes]) -> bytes:
        n_moves = self._motor.n_moves
        reply = answer(b"" if self.is_silent else data)
        if self._motor.n_moves > n_moves:
            if self._faults.strikes("cut_rail_link"):
                raise HangUp
            self.is_silent |= self._faults.strikes("silent_rail_link")
        return b"" if self.is_silent else reply
