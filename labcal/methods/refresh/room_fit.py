"""The chips' gains and a room's echoes, fitted together to one still capture.

    spectra[bin, channel] = exp(TX chip's log + RX chip's log) * sum over echoes of amplitude * echo(place)

A wrong chip term blurs every echo alike, which no set of points can mimic. The echoes are found a few at a
time, strongest first, and Gauss-Newton steps move all unknowns at once. Each bin weighs by how well it fits,
so that crowded ranges and echoes that came by way of a wall have little say.
"""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, IntArray, power
from labcal.methods.refresh.still_room import REACH_BINS, SINES, UP_SINES, StillRoom
from labcal.model.separable import chip_phases

_MOST_BINS, _BIN_OVER_NOISE = 160, 4.0
_STARTS, _START_TURNS = 24, np.exp(2j * np.pi * np.arange(72) / 72)
_ROUNDS, _STEPS_PER_ROUND = 4, 3
# A new echo holds this share of what is left in its bin. Noise alone reaches 0.06 on the cascade's line.
_LEAST_SHARE = 0.2
# The cascade's resolution in sine. Echoes are twins within this share of it, and of a range bin.
_BEAM_SINE, _TWINS, _KNOWN_BINS = 0.025, 0.5, 1.5
_PER_ECHO = 5  # The amplitude's two parts, and the place's three.
_NUDGE, _DAMPING = 1e-6, 3e-4
# Longer steps would leave the main lobe. In range bins, sine, and up sine.
_LONGEST_STEP = np.array([0.5, 0.008, 0.08])
_UP_SINE_SIGMA = 0.2
# No bin is trusted beyond this share of its power, which is 1.3 degrees of error in the patterns.
_LEAST_MISFIT = 1e-3
# So that no one object decides, no bin has more say than the last of this many: those of four echoes.
LEAST_BINS = 14


@dataclass(frozen=True, eq=False)
class RoomFit:
    """`chip_logs` are those of the TX chips, then of the RX chips. `places` are (echo, 3)."""

    room: StillRoom
    bins: IntArray
    chip_logs: ComplexArray
    places: FloatArray
    amplitudes: ComplexArray

    @property
    def echo_bins(self) -> IntArray:
        """(echo, bin): the bins that each echo fills."""
        middle = np.rint((self.places[:, :1] - self.room.ranges_m[0]) / self.room.chirp.range_resolution_m)
        filled = middle.astype(int) + np.arange(-REACH_BINS, REACH_BINS + 1)
        return np.asarray(np.clip(filled, 0, len(self.room.spectra) - 1))

    @property
    def corrected(self) -> ComplexArray:
        return np.asarray(self.room.spectra * np.exp(-self.room.chips @ self.chip_logs))


@dataclass(frozen=True, eq=False)
class Residuals:
    """`echoes` are (echo, bin, channel) for an amplitude of 1. The others are (bin, channel), and (bin)."""

    patterns: ComplexArray
    echoes: ComplexArray
    model: ComplexArray
    left: ComplexArray
    weights: FloatArray

    @property
    def evidence(self) -> FloatArray:
        """Each bin's say on the chips."""
        return np.asarray(self.weights * power(self.model).mean(axis=1))


def fit_room(room: StillRoom) -> tuple[RoomFit, Residuals, ComplexArray] | None:
    """Also gives how the chips' logs move if each block of ranges is left out, (block, chip).

    None if there is no echo.
    """
    bins = room.strongest_bins(_MOST_BINS, _BIN_OVER_NOISE)
    if not len(bins):
        return None
    level_beams = np.array([room.steering(room.ranges_m[one], SINES, 0.0) for one in bins])
    patterns = room.patterns(np.c_[np.full(len(SINES), room.ranges_m[bins[0]]), SINES, 0 * SINES])
    level_beams *= np.exp(-1j * np.angle(patterns)) * room.on_line
    start = 1j * _rough_phases(room, bins, level_beams)
    fit = RoomFit(room, bins, start, np.empty((0, 3)), np.empty(0, complex))
    left = fit.corrected
    for _ in range(_ROUNDS):
        fit = _with_new_echoes(fit, left, level_beams)
        if not len(fit.places):
            return None
        for _ in range(_STEPS_PER_ROUND):
            fit, left_out = _stepped(fit, _residuals(fit))
            fit = _without_twins(fit)
        left = (residuals := _residuals(fit)).left
    return fit, residuals, left_out


def _rough_phases(room: StillRoom, bins: IntArray, level_beams: ComplexArray) -> FloatArray:
    """Each strong bin proposes the chips' phases, and those that make all bins sharpest are kept."""
    pairs, pair_of = np.unique(room.chips, axis=0, return_inverse=True)
    members = np.eye(len(pairs))[pair_of.ravel()]
    spectra = room.spectra[bins] / np.linalg.norm(room.spectra[bins], axis=1, keepdims=True)
    # Only channels that share both chips add up in phase, whatever the chips have done.
    sums = (level_beams * spectra[:, None].astype(np.complex64)) @ members.astype(np.complex64)
    is_seen = members[room.on_line].any(axis=0)
    proposals = [
        chip_phases(own[power(own).sum(axis=1).argmax(), is_seen], pairs[is_seen]) for own in sums[:_STARTS]
    ]
    phases_rad = max(proposals, key=lambda rad: power(sums @ np.exp(-1j * pairs @ rad)).max(axis=1).sum())

    # A chip off the line takes the phase with which each echo comes from one elevation.
    sines = SINES[power(sums @ np.exp(-1j * pairs @ phases_rad)).argmax(axis=1)]
    for chip in np.flatnonzero(room.chips.any(axis=0) & ~room.chips[room.on_line].any(axis=0)):
        turned = spectra * np.exp(-1j * room.chips @ phases_rad)
        steered = np.array(
            [room.steering(room.ranges_m[one], sine, UP_SINES) for one, sine in zip(bins, sines, strict=True)]
        )
        line, own = ((steered * turned[:, None]) @ kept for kept in (room.on_line, room.chips[:, chip]))
        sharpness = power(line[..., None] + own[..., None] / _START_TURNS).max(axis=1).sum(axis=0)
        phases_rad[chip] += np.angle(_START_TURNS[sharpness.argmax()])
    return phases_rad


def _with_new_echoes(fit: RoomFit, left: ComplexArray, level_beams: ComplexArray) -> RoomFit:
    """At most one to a bin: the strongest, if no neighbouring bin has more in that direction."""
    room, n_line = fit.room, fit.room.on_line.sum()
    beams = np.zeros((len(left), len(SINES)))
    beams[fit.bins] = power((level_beams @ left[fit.bins, :, None].astype(np.complex64))[..., 0])
    places = list(fit.places)
    for one in fit.bins:
        peak, range_m = beams[one].argmax(), room.ranges_m[one]
        is_peak = beams[one, peak] >= beams[one - 1 : one + 2, max(peak - 2, 0) : peak + 3].max()
        is_clear = beams[one, peak] > _LEAST_SHARE * n_line * power(left[one, room.on_line]).sum()
        # What is left right on an echo is the patterns' error, or the chips'.
        apart = np.abs(np.reshape(places, (-1, 3))[:, :2] - (range_m, SINES[peak]))
        is_known = np.all(apart < (_KNOWN_BINS * room.chirp.range_resolution_m, _BEAM_SINE), axis=1).any()
        if is_peak and is_clear and not is_known:
            by_height = power(room.steering(range_m, SINES[peak], UP_SINES) @ left[one])
            up_sine = 0.0 if room.on_line.all() else UP_SINES[by_height.argmax()]
            places.append(np.array([range_m, SINES[peak], up_sine]))
    grown = replace(fit, places=np.reshape(places, (-1, 3)))
    if len(grown.places) == len(fit.places):
        return fit
    new, bins = grown.places[len(fit.places) :], grown.echo_bins[len(fit.places) :]
    echoes = room.flawless_echoes(new, bins) * room.patterns(new)[:, None]
    amplitudes = np.sum(left[bins] * echoes.conj(), axis=(1, 2)) / power(echoes).sum(axis=(1, 2))
    return replace(grown, amplitudes=np.r_[fit.amplitudes, amplitudes])


def _without_twins(fit: RoomFit) -> RoomFit:
    """Echoes that have met cannot be told apart, and their amplitudes would run away. The first takes all."""
    apart = np.abs(fit.places[:, None, :2] - fit.places[:, :2]) / (
        fit.room.chirp.range_resolution_m,
        _BEAM_SINE,
    )
    first = (np.linalg.norm(apart, axis=-1) < _TWINS).argmax(axis=1)
    amplitudes, kept = np.zeros_like(fit.amplitudes), np.unique(first)
    np.add.at(amplitudes, first, fit.amplitudes)
    return replace(fit, places=fit.places[kept], amplitudes=amplitudes[kept])


def _residuals(fit: RoomFit) -> Residuals:
    room, patterns = fit.room, fit.room.patterns(fit.places)
    echoes = room.flawless_echoes(fit.places, fit.echo_bins) * patterns[:, None]
    model = np.zeros_like(room.spectra)
    np.add.at(model, fit.echo_bins, fit.amplitudes[:, None, None] * echoes)
    left = fit.corrected - model
    variance = power(left).mean(axis=1) + _LEAST_MISFIT * power(model).mean(axis=1)
    # An echo's skirts share its error, and must not count as new evidence.
    variance = np.max([np.roll(variance, shift) for shift in (-1, 0, 1)], axis=0)
    plain = Residuals(patterns, echoes, model, left, 1 / (variance + TINY))
    most = max(np.sort(plain.evidence)[-LEAST_BINS:][0], 1)
    return replace(plain, weights=plain.weights / np.maximum(plain.evidence / most, 1))


def _stepped(fit: RoomFit, residuals: Residuals) -> tuple[RoomFit, ComplexArray]:
    """One Gauss-Newton step: (sum of w Re(J' J) + prior) step = sum of w Re(J' left), over the bins.

    J is the model's slope in each chip's log and in each echo's amplitude and place. The right side is kept
    apart for each block of ranges, from one trough to the next. Left out, a block with the share h of the
    evidence would move the chips by -(its own part of the step) / (1 - h), which is returned too.
    """
    room, bins, n_chips = fit.room, fit.echo_bins, len(fit.chip_logs)
    moved = (room.flawless_echoes(fit.places + _NUDGE * axis, bins) for axis in np.eye(3))
    amplitudes, echoes = fit.amplitudes[:, None, None], residuals.echoes
    by_place = [amplitudes * (one * residuals.patterns[:, None] - echoes) / _NUDGE for one in moved]
    slopes = np.stack([echoes, 1j * echoes, *by_place], axis=-1)
    of_echoes = 2 * n_chips + np.arange(len(bins) * _PER_ECHO).reshape(-1, _PER_ECHO)
    size = 2 * n_chips + of_echoes.size
    level = power(residuals.model).sum(axis=1)
    blocks = np.cumsum((level < np.roll(level, 1)) & (level <= np.roll(level, -1)))
    normal, gradients = np.zeros((size, size)), np.zeros((blocks[-1] + 1, size))
    for one in np.unique(bins):
        present, own_bins = np.nonzero(bins == one)
        by_chip = residuals.model[one, :, None] * room.chips
        jacobian = np.hstack([by_chip, 1j * by_chip, *slopes[present, own_bins]])
        weighted = residuals.weights[one] * jacobian.conj().T
        columns = np.r_[np.arange(2 * n_chips), of_echoes[present].ravel()]
        normal[np.ix_(columns, columns)] += (weighted @ jacobian).real
        gradients[blocks[one], columns] += (weighted @ residuals.left[one]).real
    ups = of_echoes[:, -1]
    normal[ups, ups] += _UP_SINE_SIGMA**-2
    prior = np.zeros(size)
    prior[ups] = -fit.places[:, 2] / _UP_SINE_SIGMA**2
    # What all TX chips or all RX chips share could as well be the echoes', so it is held still.
    for side in np.split(np.arange(2 * n_chips), 4):
        normal[np.ix_(side, side)] += normal[side, side].max()
    normal[np.diag_indices(size)] = normal.diagonal() * (1 + _DAMPING) + TINY
    parts = np.linalg.solve(normal, np.c_[gradients.T, prior]).T
    step, pulls = parts.sum(axis=0), parts[:-1, :n_chips] + 1j * parts[:-1, n_chips : 2 * n_chips]
    own = step[of_echoes]
    longest = _LONGEST_STEP * (room.chirp.range_resolution_m, 1, 1)
    stepped = replace(
        fit,
        chip_logs=fit.chip_logs + step[:n_chips] + 1j * step[n_chips : 2 * n_chips],
        places=fit.places + np.clip(own[:, 2:], -longest, longest),
        amplitudes=fit.amplitudes + own[:, 0] + 1j * own[:, 1],
    )
    shares = np.bincount(blocks, residuals.evidence) / (residuals.evidence.sum() + TINY)
    return stepped, -pulls / (1 - shares[:, None] + _DAMPING)
