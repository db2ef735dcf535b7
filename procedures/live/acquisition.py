"""Recording the stops of a plan, so that all of them come from one board state and one rail origin."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np

from drivers.formats.captures.base import Average
from drivers.waiting import result_of
from labcal import DeviceError, LabcalError
from labcal.arrays import ComplexArray
from labcal.diagnostics import limits
from labcal.diagnostics.capture_change import compare_captures
from labcal.diagnostics.revisit import is_neighbour
from procedures.bench.derived_settings import array_of, open_recorded, ranges_of_interest_m
from procedures.live.checks import Check, failures, raise_if_failed
from procedures.live.plan import Plan
from procedures.live.run_store import RunStore, stop_name
from procedures.live.station import Shot, Station
from procedures.live.survey import check_coverage, echoes_in, wants_survey
from procedures.progress import Progress, log

_MAX_FRESH_STARTS = 2


class Acquisition:
    """The main thread moves and records. A worker fetches, judges and stores the stop before."""

    def __init__(self, station: Station, store: RunStore, plan: Plan, progress: Progress) -> None:
        self._station, self._store, self._progress = station, store, progress
        self._plan, self._plan_m = plan, plan.positions_m
        self.averages = {
            index: open_recorded(store.folder / stop_name(index), station.waveform, station.bench).average()
            for index in store.rows
        }
        self._todo = deque(index for index in range(len(self._plan_m)) if index not in store.rows)
        self._in_hand: tuple[int, Future[list[Check]]] | None = None
        self._setbacks: Counter[int] = Counter()
        self._n_fresh_starts = 0
        self._trusted_bring_up: int | None = None

    def run(self) -> None:
        with self._keeping_workers_error(), ThreadPoolExecutor(1) as worker, ExitStack() as stopping:
            # The devices are stopped before the worker is waited for.
            stopping.callback(self._station.radar.stop)
            stopping.callback(self._station.guard.stop)
            if self._todo:
                self._confirm_same_bench()
            while self._todo or self._in_hand or not self._revisit_agrees():
                self._progress("Sweeping", len(self._store.rows), len(self._plan_m))
                if self._todo:
                    self._record_next(worker)
                else:
                    self._finish_in_hand()
        self._progress("Sweeping", len(self._plan_m), len(self._plan_m))

    @contextmanager
    def _keeping_workers_error(self) -> Iterator[None]:
        """A full disk, say, must be heard of even if the radar failed a moment later."""
        try:
            yield
        except BaseException as error:
            if self._in_hand and (other := self._in_hand[1].exception()):
                error.add_note(text := f"Storing {stop_name(self._in_hand[0])} failed too: {other}")
                if not isinstance(error, LabcalError):
                    log.error(text)
            raise

    def _record_next(self, worker: ThreadPoolExecutor) -> None:
        index = self._todo[0]
        position_m = self._station.go_to(self._plan_m[index])
        if index == len(self._plan_m) - 1:  # The revisit must come after every retake.
            self._finish_in_hand()
            if self._todo[0] != index:
                return
        shot = self._station.record()
        self._todo.popleft()
        self._finish_in_hand()
        if shot.bring_up == self._trusted_bring_up:
            self._in_hand = index, worker.submit(self._store_stop, index, position_m, shot)
        else:
            self._retake(
                index, [Check("radar", "fail", "it had to be restarted", "Check its cable and power.", True)]
            )
            self._confirm_same_bench()

    def _store_stop(self, index: int, position_m: float, shot: Shot) -> list[Check]:
        folder = self._store.incoming / f"{stop_name(index)}_{shot.name}"
        checks, average = self._station.collect(shot, folder)
        if average is None or failures(checks):
            self._store.set_aside(folder)
        else:
            self._store.add(index, folder, position_m, shot, len(self._store.record["bring_ups"]))
            self.averages[index] = average
        return failures(checks)

    def _finish_in_hand(self) -> None:
        in_hand, self._in_hand = self._in_hand, None
        if in_hand and (failed := result_of(in_hand[1])):
            self._retake(in_hand[0], failed)
        elif in_hand and in_hand[0] == 1 and 0 in self.averages and wants_survey(self._station.bench):
            # The first two stops are neighbours, so the advice costs no capture and comes early.
            echoes_deg = echoes_in(self._station, self._plan_m[:2], [self.averages[0], self.averages[1]])
            log.info(str(check_coverage(echoes_deg)))

    def _retake(self, index: int, failed: list[Check]) -> None:
        self._setbacks[index] += 1
        if self._setbacks[index] > self._station.bench.sweep.retries:
            raise DeviceError(
                f"No good capture at {stop_name(index)} in {self._setbacks[index]} tries. {failed[0]}"
            )
        self._tell(f"{stop_name(index)} is taken again. {failed[0]}")
        self._todo = deque(sorted([index, *self._todo]))

    def _confirm_same_bench(self) -> None:
        """After any restart, measure recorded stops again before adding to them.

        Homing would hide steps that were lost along the way, so the last is measured as well as the first.
        """
        station, recorded = self._station, list(self._store.rows)
        for index in dict.fromkeys(recorded[:1] + recorded[-1:]):
            again = self._measure(self._plan_m[index], stop_name(index))
            if difference := self._difference(index, again, limits.PHASE_STEP_DEG):
                self._start_over(f"After the restart, at {stop_name(index)} {difference}")
                break
            self._tell(f"After the restart, {stop_name(index)} measures as before.")
        self._trusted_bring_up = station.n_bring_ups
        self._store.add_bring_up(station.identity())

    def _measure(self, position_m: float, name: str) -> Average:
        self._station.go_to(position_m)
        _, checks, average = self._station.look(keep_in=self._store.folder / "remeasured")
        raise_if_failed(checks, f"{name} could not be measured again.")
        assert average, "a capture that passes can be read"
        return average

    def _neighbour(self, index: int) -> tuple[ComplexArray, float]:
        """A capture from close beside a stop, which shows what a shift looks like; and its offset."""
        place_m, pitch_m = self._plan_m[index], array_of(self._station.bench).pitch_m
        for other, average in self.averages.items():
            if is_neighbour(self._plan_m[other] - place_m, pitch_m):
                return average.samples, self._plan_m[other] - place_m
        offset_m = math.copysign(min(pitch_m, np.ptp(self._plan_m) / 2), self._plan.centre_m - place_m)
        return self._measure(place_m + offset_m, f"The place beside {stop_name(index)}").samples, offset_m

    def _revisit_agrees(self) -> bool:
        difference = self._difference(0, self.averages[len(self._plan_m) - 1], math.inf)
        if difference:
            self._start_over(f"Back at the first stop, {difference}")
            if self._plan.reach.homes:
                self._station.home()
            self._confirm_same_bench()
        return not difference

    def _difference(self, index: int, again: Average, max_drift_deg: float) -> str | None:
        bench, neighbour = self._station.bench, self._neighbour(index)
        chirp, ranges_m = self._station.waveform.chirp, ranges_of_interest_m(bench)
        change = compare_captures(self.averages[index].samples, again.samples, chirp, ranges_m, neighbour)
        if change is None:
            self._tell(
                f"The echoes are too weak for {stop_name(index)} to be compared with its second capture."
            )
            return None
        shift_um = abs(change.shift_m or 0) * 1e6
        antenna_deg, drift_deg = math.degrees(change.antenna_rad), abs(math.degrees(change.drift_rad))
        percent = 100 * change.scene_fraction
        differences = {
            f"the antennas' phases differ by {antenna_deg:.1f} degrees": antenna_deg
            > bench.sweep.max_phase_change_deg,
            f"the carriage seems {shift_um:.0f} um off (lost steps?)": shift_um
            > limits.REVISIT_SHIFT_UM.warn,
            f"{percent:.0f} % of the echo differs": percent > bench.sweep.max_scene_change_percent,
            f"the common phase differs by {drift_deg:.0f} degrees": drift_deg > max_drift_deg,
        }
        return " and ".join(text for text, applies in differences.items() if applies) or None

    def _start_over(self, reason: str) -> None:
        self._tell(f"{reason}. The {len(self._store.rows)} stops so far are set aside.")
        self._store.start_over()
        self.averages, self._todo, self._setbacks = {}, deque(range(len(self._plan_m))), Counter()
        self._n_fresh_starts += 1
        if self._n_fresh_starts > _MAX_FRESH_STARTS:
            raise DeviceError(
                f"{reason}, and the sweep was begun {self._n_fresh_starts} times. Let the radar warm up, "
                "keep the scene still, and lower rail.speed_mm_per_s if steps are lost."
            )

    def _tell(self, event: str) -> None:
        log.warning(event)
        self._store.note(event)
