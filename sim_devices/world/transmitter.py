"""What any simulated radar does once it is told to send, with the faults that spoil a recording."""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count, islice

import numpy as np

from labcal.arrays import ComplexArray
from labcal.model.chirp import Waveform
from sim_devices.world.clock import Clock
from sim_devices.world.faults import FaultPlan
from sim_devices.world.hand import Hand
from sim_devices.world.long_recording import LONGEST_STILL_FRAMES, LongRecording
from sim_devices.world.motor import Motor
from sim_devices.world.scene import Scene
from sim_devices.world.tripod import Tripod
from sim_devices.world.world import World

_ENDLESS_FRAMES, _FRAMES_RENDERED_AT_ONCE = 2, 16
_PHASE_JUMP_RAD = np.radians(20)
# The shares of a recording that a hand waits and then pushes for; and the frames that a hasty one takes.
_REST_SHARE, _PUSH_SHARE, _HASTY_FRAMES = 0.1, 0.65, 4
_TURN_RAD, _HASTY_ROW_S = np.radians(30), 0.6


class Transmitter:
    def __init__(self, world: World, motor: Motor, clock: Clock, faults: FaultPlan) -> None:
        self.world = world
        self.clock = clock
        self.faults = faults
        self._motor = motor
        self.n_rf_inits, self.is_deaf = 0, False

    def rf_init(self) -> bool:
        """Returns whether it passed. Settling on other analog settings shifts each chip's phase."""
        self.world.bring_up += self.n_rf_inits > 0
        self.n_rf_inits += 1
        if self.faults.strikes("phase_jump"):
            rng = np.random.default_rng([self.world.seed, 5, self.n_rf_inits])
            jump_rad = self.world.board.by_chips(rng, _PHASE_JUMP_RAD)
            self.world.board = replace(self.world.board, phase_rad=self.world.board.phase_rad + jump_rad)
        return not self.faults.strikes("failed_bring_up")

    def _next_push(self, hand: Hand, waveform: Waveform) -> Hand:
        """No two are alike, and each fits its recording."""
        n_moving = _HASTY_FRAMES if self.faults.strikes("hasty_hand") else _PUSH_SHARE * waveform.n_frames
        return replace(
            hand,
            speed_m_per_s=hand.length_m / (n_moving * waveform.frame_period_s),
            rest_s=_REST_SHARE * waveform.n_frames * waveform.frame_period_s,
            turn_rad=_TURN_RAD * self.faults.strikes("turning_hand"),
            seed=hand.seed + 1,
        )

    def _next_pan(self) -> None:
        if tripod := self.world.tripod:
            row_s = _HASTY_ROW_S if self.faults.strikes("hasty_hand") else Tripod.row_s
            self.world.tripod = replace(tripod, row_s=row_s, seed=tripod.seed + 1)

    def stream(self, waveform: Waveform, has_ended: threading.Event) -> Iterator[tuple[int, ComplexArray]]:
        """With no end, and always in real time. What moves goes over its path anew every few frames."""
        few, started_s = replace(waveform, n_frames=_FRAMES_RENDERED_AT_ONCE), time.monotonic()
        # Only the very first frame has not settled.
        frames = chain.from_iterable(self.world.capture(few)[bool(turn) :] for turn in count())
        if self.world.tripod:
            self._next_pan()
            frames = chain(islice(frames, 1), (self.world.frame_on_tripod(waveform, one) for one in count(1)))
        for number, frame in enumerate(frames):
            if has_ended.wait(started_s + number * waveform.frame_period_s - time.monotonic()):
                return
            yield round(number * waveform.frame_period_s * 1e6), frame

    def send_frames(
        self, waveform: Waveform, loses_frames: bool
    ) -> tuple[LongRecording | None, Iterator[tuple[int, ComplexArray]]]:
        """The frames, each after its time in microseconds. A capture board loses the last one or two."""
        self._motor.is_moving()
        world, scene, strikes = self.world, self.world.scene, self.faults.strikes
        self.is_deaf |= strikes("empty_boot")
        short, dead, clipping = strikes("short_capture"), strikes("dead_chip"), strikes("clipping")
        beside_m = scene.points_m[np.abs(scene.echoes).argmax()] * (0.5, 1, 1.02)
        walker = Scene.point(beside_m, 1, (1.1, 0, 0.137)) if strikes("walker") else None
        n_kept = 0 if self.is_deaf else 1 if short else None

        def spoiled(frame: ComplexArray) -> ComplexArray:
            if dead:
                chip = frame[:, :, 8:12] if world.board.layout.n_chips > 1 else frame
                chip[:] = np.random.default_rng(world.n_captures).normal(0, 20, chip.shape)
            return frame * 600 if clipping else frame

        if waveform.n_frames > LONGEST_STILL_FRAMES:
            self._next_pan()
            if world.hand and not world.tripod:
                world.hand = self._next_push(world.hand, waveform)
            long = LongRecording(world, self._motor, self.clock, waveform, walker)
            return long, (
                (time_us, spoiled(frame)) for time_us, frame in islice(long.frames(loses_frames), n_kept)
            )
        n_lost = loses_frames * int(np.random.default_rng([world.seed, 6, world.n_captures]).integers(1, 3))
        n_frames = waveform.n_frames - n_lost if waveform.n_frames else _ENDLESS_FRAMES
        frames = world.capture(replace(waveform, n_frames=max(n_frames, 1)), walker)[: max(n_frames, 0)][
            :n_kept
        ]
        start_us, period_us = world.n_captures * 10**7, waveform.frame_period_s * 1e6
        return None, ((start_us + round(n * period_us), spoiled(frame)) for n, frame in enumerate(frames))
