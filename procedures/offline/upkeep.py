"""Holding a calibration against the data that it is to correct, and renewing its chips from them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

import labcal
from drivers import Capture
from labcal import Calibration, Sweep, Waveform
from labcal.arrays import ComplexArray, at_most
from labcal.diagnostics.chip_fit import ChipFit, StrongCells
from labcal.diagnostics.restart import NOTHING_TO_REFRESH, has_several_chips
from labcal.methods.refresh.renew import follow
from labcal.model.channels import chips_of
from labcal.results.identity import RadarIdentity
from procedures.progress import log

# Chips drift as they warm, over minutes. A look costs about as much as detecting a frame's targets.
_LOOK_EVERY_S, _LOOK_EVERY_FRAMES = 2.0, 10
# A whole refresh takes seconds, so after one that failed, this many looks pass before the next.
_LOOKS_TO_REST = 15
_MOST_FRAMES, _MOST_SAMPLES = 6, 2**24


class Upkeep:
    """`calibration` is the one to use now. If it `renews`, that follows the chips. Else it only warns.

    `is_renewed` says whether a refresh has succeeded, and `is_in_doubt` whether a warning stands.
    """

    def __init__(
        self, calibration: Calibration, waveform: Waveform, renews: bool, radar: RadarIdentity | None = None
    ) -> None:
        self.calibration, self.is_renewed = calibration, False
        self._waveform, self._radar = waveform, radar
        self._has_chips = has_several_chips(chips_of(calibration.channels.known))
        self._renews = renews and self._has_chips
        self._period = max(round(_LOOK_EVERY_S / (waveform.frame_period_s or np.inf)), _LOOK_EVERY_FRAMES)
        self._n_frames = self._rest = 0
        self.is_in_doubt = False
        if renews and not self._has_chips:
            log.info(NOTHING_TO_REFRESH)

    def begin(self, frames: Sequence[ComplexArray]) -> Calibration:
        """With some raw (loop, tx, rx, sample) frames that have settled."""
        if self._renews:
            self._refresh(frames)
        else:
            self._look(frames)
        return self.calibration

    def see(self, read_frame: Callable[[], ComplexArray]) -> Calibration:
        """With each frame in turn. Only one in many is read and looked at."""
        self._n_frames += 1
        is_finished = self.is_in_doubt and not self._renews  # A mere check warns once.
        if self._n_frames % self._period == 0 and not is_finished:
            self._look([read_frame()])
        return self.calibration

    def _look(self, frames: Sequence[ComplexArray]) -> None:
        self._rest -= 1
        cells = StrongCells(self.calibration, frames, self._waveform)
        if not (fit := cells.fit()):
            return
        is_off = fit.has_moved or not fit.is_explained
        if not self._renews:
            if is_off and not self.is_in_doubt:
                self._warn(self._diagnosis(fit, frames))
        elif followed := follow(self.calibration, cells, fit):
            self._adopt(followed)
        elif is_off and self._rest <= 0:
            self._refresh(frames)

    def _refresh(self, frames: Sequence[ComplexArray]) -> None:
        renewed = labcal.refresh(self.calibration, np.stack(frames), self._waveform)
        own = [finding for finding in renewed.quality.findings if finding.source == "refresh"]
        if renewed.quality.verdict == "fail":
            self._rest = _LOOKS_TO_REST
            self._warn(
                f"The scene cannot tell how the chips have moved, so they are not renewed. {own[0].text}"
            )
            return
        for finding in own:
            (log.info if finding.severity == "note" else log.warning)(finding.text)
        self._adopt(renewed)

    def _adopt(self, renewed: Calibration) -> None:
        self.calibration, self.is_renewed, self.is_in_doubt = stamped(renewed, self._radar), True, False

    def _diagnosis(self, fit: ChipFit, frames: Sequence[ComplexArray]) -> str:
        """By trying the cure."""
        finding = (
            "The strong echoes do not fit the calibration."
            if fit.is_explained
            else "No direction explains the strong echoes."
        )
        tried = (
            labcal.refresh(self.calibration, np.stack(frames), self._waveform) if self._has_chips else None
        )
        if tried and tried.quality.verdict != "fail":
            moved_deg = tried.quality.figures["refresh_change_deg"]
            return (
                f"{finding} The chips have moved by {moved_deg:.1f} degrees rms, as after a restart. "
                "--refresh would mend that."
            )
        return (
            f"{finding} It may be another board's calibration, or out of date, and --refresh would not mend "
            "that. Do not trust the angles: use this board's own calibration, or calibrate afresh."
        )

    def _warn(self, text: str) -> None:
        if not self.is_in_doubt:
            log.warning(text)
        self.is_in_doubt = True


def stamped(renewed: Calibration, radar: RadarIdentity | None) -> Calibration:
    """It now holds for that start of the radar. Which unit it is of does not change."""
    now = radar or RadarIdentity()
    identity = replace(renewed.radar or now, started_utc=now.started_utc, temperatures_c=now.temperatures_c)
    provenance = {**renewed.provenance, "refreshed_utc": datetime.now(UTC).isoformat(timespec="seconds")}
    return replace(renewed, radar=identity if renewed.radar or radar else None, provenance=provenance)


def some_frames(capture: Capture, numbers: Sequence[int]) -> list[ComplexArray]:
    """A few of these, evenly spread, within a bound on memory."""
    waveform = capture.config.waveform
    size = waveform.n_loops * np.prod(capture.shape) * waveform.chirp.n_samples
    count = int(np.clip(_MOST_SAMPLES // size, 1, _MOST_FRAMES))
    return [capture.frame(number) for number in at_most(count, np.array(numbers)).tolist()]


def kept_up_for_capture(
    calibration: Calibration, capture: Capture, first: int | None, renews: bool, radar: RadarIdentity | None
) -> Upkeep:
    """Begun on the settled frames from `first` on, up to the next look. A mere check takes just one."""
    upkeep = Upkeep(calibration, capture.config.waveform, renews, radar)
    numbers = [number for number in capture.settled_frames if number >= (first or 0)] or [first or 0]
    upkeep.begin(some_frames(capture, numbers[: _LOOK_EVERY_FRAMES if renews else 1]))
    return upkeep


def kept_up_for_sweep(calibration: Calibration, sweep: Sweep, renews: bool) -> Calibration:
    """By the sweep's middle stop."""
    upkeep = Upkeep(calibration, Waveform.of_one_loop(sweep.chirp, sweep.array.shape[0]), renews)
    return upkeep.begin([sweep.middle_samples[None]])
