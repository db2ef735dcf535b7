"""Rough places, frame by frame: each is laid against the frames that have already been placed near it."""

from dataclasses import dataclass, field

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, IntArray, at_most
from labcal.odometry.ruler import Ruler

_TRIALS_PER_PITCH, _MOST_PARTNERS = 16, 12
# One frame is kept as a landmark for each stretch of this many pitches.
_LANDMARK_PITCHES = 0.5
# After so many frames with no match, the track is given up and another begun.
_PATIENCE = 8
_LAST_FRAMES_VOTES, _PEAK_SHARE = 3, 0.7
# Where two steps fit about as well, the one wins that lies this near to the step before.
_STEADY_PITCHES = 2.0
_KERNEL_PITCHES, _RIDGE = 0.8, 1e-4


@dataclass(eq=False)
class Stretch:
    """Frames that hang together. Each link has an earlier frame, a later one, and their coherence by lag."""

    places_m: dict[int, float] = field(default_factory=dict)
    links: list[tuple[int, int, FloatArray]] = field(default_factory=list)
    landmarks: dict[int, int] = field(default_factory=dict)

    @property
    def frames(self) -> IntArray:
        return np.array(list(self.places_m))

    @property
    def along_m(self) -> FloatArray:
        return np.array(list(self.places_m.values()))

    def matching_share(self, ruler: Ruler, least_coherence: float) -> float:
        """Of the links within reach, those that peak at the lag which their places give."""
        matches = []
        for earlier, later, coherence in self.links:
            apart_m = self.places_m[later] - self.places_m[earlier]
            if abs(apart_m) < ruler.reach_m:
                there = coherence[np.abs(ruler.lags_m - apart_m) <= ruler.pitch_m].max(initial=0)
                matches.append(there > max(least_coherence, _PEAK_SHARE * coherence.max()))
        return float(np.mean(matches)) if matches else 1.0


def follow(spectra: ComplexArray, ruler: Ruler, least_coherence: float) -> list[Stretch]:
    """A track breaks where the radar jumped farther than the ruler reaches."""
    follower, stretches, first = _Follower(spectra, ruler, least_coherence), [], 0
    while first < len(spectra):
        stretches.append(follower.stretch_from(first))
        first = max(stretches[-1].places_m) + 1
    return stretches


class _Follower:
    def __init__(self, spectra: ComplexArray, ruler: Ruler, least_coherence: float) -> None:
        self._spectra, self._ruler, self._least_coherence = spectra, ruler, least_coherence
        self._cell_m = _LANDMARK_PITCHES * ruler.pitch_m
        n_trials = round(ruler.reach_m / ruler.pitch_m * _TRIALS_PER_PITCH)
        self._trials_m = np.linspace(-1, 1, 2 * n_trials + 1) * ruler.reach_m

        def kernel(at_m: FloatArray) -> FloatArray:
            apart = np.subtract.outer(ruler.lags_m, at_m) / (_KERNEL_PITCHES * ruler.pitch_m)
            return np.asarray(1 + np.exp(-(apart**2) / 2))

        ridge = _RIDGE * np.eye(len(ruler.lags_m))
        self._between_lags = np.linalg.solve(kernel(ruler.lags_m) + ridge, kernel(self._trials_m))

    def stretch_from(self, first: int) -> Stretch:
        stretch, last = Stretch({first: 0.0}, [], {0: first}), first
        for frame in range(first + 1, len(self._spectra)):
            if frame - last > _PATIENCE:
                break
            if self._place(frame, last, stretch):
                last = frame
        return stretch

    def _place(self, frame: int, last: int, stretch: Stretch) -> bool:
        partners = self._partners(last, stretch)
        coherence = self._ruler.coherence(self._spectra[partners], self._spectra[frame])
        here_m = stretch.places_m[last]
        behind_m = np.array([here_m - stretch.places_m[partner] for partner in partners])
        expected_m = here_m - stretch.places_m.get(last - 1, here_m)
        if (step_m := self._best_step_m(coherence, behind_m, expected_m * (frame - last))) is None:
            return False
        stretch.places_m[frame] = here_m + step_m
        stretch.links += [(partner, frame, row) for partner, row in zip(partners, coherence, strict=True)]
        stretch.landmarks.setdefault(round((here_m + step_m) / self._cell_m), frame)
        return True

    def _best_step_m(self, coherence: FloatArray, behind_m: FloatArray, expected_m: float) -> float | None:
        """Each partner within reach votes on each trial step. None if no step finds a majority."""
        steps_m, pitch_m = self._trials_m, self._ruler.pitch_m
        # Squared, the true peak outweighs the side peaks that two echoes in one bin make.
        curves = np.maximum(coherence @ self._between_lags, 0) ** 2
        votes = np.array(
            [
                np.interp(steps_m + one_m, steps_m, curve)
                for one_m, curve in zip(behind_m, curves, strict=True)
            ]
        )
        apart_m = np.abs(np.add.outer(behind_m, steps_m))
        weights = (apart_m < self._ruler.reach_m) * np.where(behind_m == 0, _LAST_FRAMES_VOTES, 1)[:, None]
        score = np.sum(weights * votes, axis=0) / (1 + weights.sum(axis=0))
        score *= 1 + np.exp(-(((steps_m - expected_m) / (_STEADY_PITCHES * pitch_m)) ** 2))
        best = int(score.argmax())
        # Voters that come and go with the step would pull it, so the fine choice is made by a fixed set.
        voters = apart_m[:, best] < self._ruler.reach_m - pitch_m / 2
        if not voters.any() or np.median(votes[voters, best]) < self._least_coherence**2:
            return None
        near = np.flatnonzero(np.abs(steps_m - steps_m[best]) < pitch_m / 2)
        return float(steps_m[near[votes[voters][:, near].sum(axis=0).argmax()]])

    def _partners(self, last: int, stretch: Stretch) -> list[int]:
        """They are chosen by place and not by time, so a rest costs nothing and a way back closes loops."""
        here, reach = (round(one_m / self._cell_m) for one_m in (stretch.places_m[last], self._ruler.reach_m))
        cells = range(here - reach, here + reach + 1)
        near = np.array([stretch.landmarks[cell] for cell in cells if cell in stretch.landmarks])
        return sorted({last, *at_most(_MOST_PARTNERS, near).tolist()})
