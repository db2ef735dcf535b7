"""A move watched while it runs, so that a carriage that strays is braked before it does harm."""

import re

from drivers.rail.motion import move_deadline
from drivers.wire import Deadline, Silence
from labcal import DeviceError

# A controller that is asked during a move answers within milliseconds. With a second try while braking,
# this leaves time to say within 2 s that the carriage is running unwatched.
_SILENCE_S, _LAST_CALL_S = 0.8, 0.15
# WiFi stalls for seconds. A move's end is fixed before it begins, so waiting that out is safe.
_NETWORK_SILENCE_S = 5.0
_NETWORK_PORT = re.compile(r"(socket|rfc2217)://|TCPIP", re.IGNORECASE)
# More than a servo's overshoot or a coarse motor's step.
_STRAY_M = 0.5e-3
# The PC's clock and a link's delays only show a speed that is grossly wrong.
_TOO_FAST, _TOO_SLOW = 1.25, 0.5
_START_S = 2.0


def silence_limit_s(port: str, stated_timeout_s: float | None) -> float:
    """How long a controller may take to answer while the carriage may be moving."""
    return stated_timeout_s or (_NETWORK_SILENCE_S if _NETWORK_PORT.search(port) else _SILENCE_S)


def answer_in_motion(silence_s: float, has_fallen_silent: bool) -> Silence:
    """A controller that has used up its limit is not given it again."""
    return Silence(min(silence_s, _LAST_CALL_S) if has_fallen_silent else silence_s)


class MoveWatch:
    """Made just before the move is sent. With no `speed_is_known`, the speed only sets the deadline."""

    def __init__(
        self,
        start_m: float,
        target_m: float,
        speed_m_per_s: float,
        timeout_s: float,
        *,
        ramp_s: float = 0.0,
        speed_is_known: bool = True,
    ) -> None:
        self._start_m, self._target_m = start_m, target_m
        self._speed_m_per_s, self._speed_is_known, self._ramp_s = speed_m_per_s, speed_is_known, ramp_s
        allowed_s = move_deadline(target_m - start_m, speed_m_per_s, 2 * ramp_s + timeout_s).seconds
        # A stalled link may have held the move back, so only the wall clock counts a stall in full.
        self.deadline, self._wall_clock = Silence(allowed_s, _SILENCE_S), Deadline(allowed_s)
        self._asked_after_s = 0.0

    def see(self, position_m: float) -> None:
        """Judge a position that the controller has just reported, with the move still under way."""
        # The report was made at some time between the one before it and now.
        earliest_s, latest_s = self._asked_after_s, self._wall_clock.elapsed_s
        self._asked_after_s = self.deadline.elapsed_s
        low_m, high_m = sorted((self._start_m, self._target_m))
        if not low_m - _STRAY_M <= position_m <= high_m + _STRAY_M:
            raise DeviceError(
                f"The carriage reached {position_m * 1e3:.1f} mm on a move from {self._start_m * 1e3:.1f} to "
                f"{self._target_m * 1e3:.1f} mm. Check the controller's units, and that nothing else "
                "commands it."
            )
        covered_m = abs(position_m - self._start_m)
        most_m = _TOO_FAST * self._speed_m_per_s * latest_s + _STRAY_M
        least_m = _TOO_SLOW * self._speed_m_per_s * (earliest_s - self._ramp_s - _START_S)
        if self._speed_is_known and not min(least_m, high_m - low_m - _STRAY_M) <= covered_m <= most_m:
            raise DeviceError(
                f"The carriage covered {covered_m * 1e3:.1f} mm in {latest_s:.1f} s, when it was to move at "
                f"{self._speed_m_per_s * 1e3:g} mm/s. Check the controller's units, speed and acceleration."
            )
        self.keep_deadline()

    def keep_deadline(self) -> None:
        if self.deadline.passed:
            raise DeviceError(
                f"The move did not end within {self.deadline.seconds:.1f} s. Check for an obstruction."
            )
