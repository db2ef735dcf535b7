"""A recording long enough for the carriage to move during it."""

import threading
from collections.abc import Iterator
from copy import copy

import numpy as np

from labcal.arrays import ComplexArray
from labcal.model.chirp import Waveform
from sim_devices.world.clock import Clock
from sim_devices.world.motor import Motor
from sim_devices.world.scene import Scene
from sim_devices.world.world import World

LONGEST_STILL_FRAMES = 60
# As in a real board's index: stamps stray by some tens of microseconds, and the last by a quarter period.
_STAMP_JITTER_US, _LAST_STAMP_PERIODS = 20, 0.25
_LOST_SHARE = 0.01
# With the instant clock, a move begins this long after the frames do.
_MOVE_DELAY_S = 0.45
_WALKER_FRAMES, _POLLS_FOR_MOVE = 8, 100


class LongRecording:
    """Follows the first move that begins after it does.

    In realistic time, `frames` keeps pace with the clock.
    """

    def __init__(
        self, world: World, motor: Motor, clock: Clock, waveform: Waveform, walker: Scene | None
    ) -> None:
        motor.is_moving()
        self._world, self._motor, self._clock = copy(world), motor, clock
        self.waveform, self._walker = waveform, walker
        self._started_s, self._earlier_move = clock.now(), motor.last_move
        self._rest_m = motor.position_m + motor.slip_m
        self.has_ended = threading.Event()
        world.n_captures += 1

    def frames(self, loses_frames: bool) -> Iterator[tuple[int, ComplexArray]]:
        """Each frame that arrives, after its time stamp in microseconds."""
        world, period_s, scene = self._world, self.waveform.frame_period_s, self._world.scene
        rng = np.random.default_rng([world.seed, 12, world.n_captures])
        n_frames = self.waveform.n_frames - loses_frames * int(rng.integers(1, 3))
        for number in range(n_frames):
            due_in_s = self._started_s + number * period_s - self._clock.now()
            if self._clock.realistic and due_in_s > 0 and self.has_ended.wait(due_in_s):
                return
            if loses_frames and number and rng.random() < _LOST_SHARE:
                continue
            is_walking = self._walker and 0 <= number - n_frames // 2 < _WALKER_FRAMES
            world.scene = scene + self._walker if self._walker and is_walking else scene
            frame = self._frame(number)
            periods = number + _LAST_STAMP_PERIODS * (number == n_frames - 1)
            time_us = world.n_captures * 10**7 + periods * period_s * 1e6 + rng.normal(0, _STAMP_JITTER_US)
            yield (
                round(abs(time_us)),
                frame if number else frame * np.exp(1j * rng.normal(0, 0.4, (frame.shape[2], 1))),
            )

    def _frame(self, number: int) -> ComplexArray:
        world, elapsed_s = self._world, number * self.waveform.frame_period_s
        if world.tripod:
            return world.frame_on_tripod(self.waveform, number)
        if world.hand:
            return world.frame_in_pose(self.waveform, number, world.hand.pose(elapsed_s))
        return world.frame_on_the_move(self.waveform, number, *self._place_and_speed(elapsed_s))

    def await_move(self) -> None:
        """With the instant clock, frames that are streamed must wait to see whether the carriage sets off."""
        for _ in range(_POLLS_FOR_MOVE):
            if (
                self._clock.realistic
                or self._world.hand
                or self._world.tripod
                or self._motor.last_move is not self._earlier_move
                or self.has_ended.wait(0.02)
            ):
                return

    def _place_and_speed(self, elapsed_s: float) -> tuple[float, float]:
        move = self._motor.last_move
        if move is None or move is self._earlier_move:
            return self._rest_m, 0.0
        delay_s = move.started_s - self._started_s if self._clock.realistic else _MOVE_DELAY_S
        place_m, speed_m_per_s = move.after(elapsed_s - delay_s)
        if self._motor.is_moving():
            return place_m, speed_m_per_s
        # A move that was cut short got no further than the motor stands.
        reached_m = self._motor.position_m + self._motor.slip_m
        return (
            (reached_m, 0.0)
            if (place_m - reached_m) * (move.end_m - move.start_m) > 0
            else (place_m, speed_m_per_s)
        )
