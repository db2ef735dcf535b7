"""The board before the fit: from one look at the reflector, or from an earlier calibration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, hann
from labcal.diagnostics import limits
from labcal.diagnostics.board import report_dead
from labcal.diagnostics.reflector_direction import DirectionFinder
from labcal.diagnostics.restart import by_chips
from labcal.dsp.tones import estimate_tones, stands_out
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.geometry.layout import ChannelLayout
from labcal.methods.wide.observe.pan.beam import Beam
from labcal.methods.wide.observe.pan.recording import Pan
from labcal.model.channels import antennas_of, chips_of
from labcal.model.directivity import with_parallax
from labcal.model.echo import direction_of_sines, extra_legs_m
from labcal.model.response import BoardResponse
from labcal.model.separable import separable_logs
from labcal.results.quality import Findings


class Ranges(NamedTuple):
    """The reflector's, with the board's common bias and without."""

    apparent_m: float
    true_m: float


def live_layout(pan: Pan, apparent_m: float, old: BoardResponse | None, findings: Findings) -> ChannelLayout:
    """The channels that see the reflector. With an `old` response, only those that it knows."""
    samples, chirp = pan.read(pan.ahead), pan.waveform.chirp
    window = hann(chirp.n_samples)
    seen = stands_out(estimate_tones(samples, chirp, apparent_m, window), samples, window)
    # A reflector's beam may have a null in single channels, which fills in as the board turns.
    live = np.outer(seen.mean(axis=1) > seen.mean() / 2, seen.mean(axis=0) > seen.mean() / 2)
    report_dead(~live, live.size, findings)
    if old:
        live &= old.channels.known
    return ChannelLayout(pan.array, chirp, live, has_known_heights=pan.angles_deg is not None)


def first_guess(
    samples: ComplexArray,
    layout: ChannelLayout,
    ranges: Ranges,
    known: BoardResponse | FloatArray,
    findings: Findings,
) -> tuple[BoardModel, Beam]:
    """From one look. What is `known` is the board as it was before, or else the look's two sines."""
    chirp, live, chips = layout.chirp, layout.live, chips_of(layout.live)
    if isinstance(known, BoardResponse):
        board = board_of(layout, known)
        samples = samples.copy()
        samples[live] /= np.exp(board.along_chirp @ board.orders.curves.T)
    tones = estimate_tones(samples, chirp, ranges.apparent_m, hann(chirp.n_samples))
    finder = DirectionFinder(tones.amplitude * live, layout.array, chirp, ranges.true_m)
    sines = finder.within(chips) if isinstance(known, BoardResponse) else known
    direction, corner = direction_of_sines(*sines), finder.corner_beam(sines)
    response = corner.response[live] if corner else np.ones(live.sum())
    ratios, beam = finder.ratio(sines) / response, Beam.like(layout, direction, response)
    if isinstance(known, BoardResponse):
        restart, left_deg = by_chips(ratios, chips)
        reason = (
            f"The reflector's echo is {left_deg:.0f} degrees off the calibration in --cal, beyond a restart. "
            "That is of another board, or the first frames do not face the reflector. Leave --cal out."
        )
        findings.grade("start_misfit_deg", left_deg, limits.PAN_START_MISFIT_DEG, reason)
        return board.times(restart), beam
    gains, (out_m, back_m) = (
        np.zeros(live.shape, complex),
        extra_legs_m(layout.array, direction[None], ranges.true_m),
    )
    gains[live] = ratios
    bias_m = separable_logs(np.exp(tones.range_m - (out_m + back_m.T) / 2), live).real
    logs = separable_logs(gains, live)[:, None] + 1j * np.outer(bias_m, chirp.beat_rad_per_m)
    return BoardModel.without_patterns(layout, logs), beam


def board_of(layout: ChannelLayout, old: BoardResponse) -> BoardModel:
    """An earlier calibration as the estimator holds it, less the delay that all channels share."""
    chirp, live = layout.chirp, layout.live
    factors = old.at_boresight(chirp.frequencies_hz)[live]
    logs = np.log(np.abs(factors)) + 1j * np.unwrap(np.angle(factors))
    board = BoardModel.without_patterns(layout, logs - 1j * old.common_bias_m * chirp.beat_rad_per_m)
    far, nodes_hz = old.directivity, board.orders.frequency_ratios * chirp.reference_frequency_hz
    # The estimator works the parallax out by itself, so only the rest of the near patterns is taken over.
    mid_band_hz = np.quantile(chirp.frequencies_hz, (0.25, 0.5, 0.75))
    parallax = with_parallax(replace(far, near_patterns=None), layout.array, mid_band_hz)
    in_modes = antennas_of(live).T @ board.modes.vectors

    def mean(locations: Locations) -> ComplexArray:
        directions = direction_of_sines(locations.sines, locations.up_sines)
        logs = board.orders.from_nodes @ np.moveaxis(far.antenna_logs(directions, nodes_hz), 0, -1) @ in_modes
        if old.near_patterns and parallax:
            near = old.near_patterns.logs_at(locations.sines) - parallax.logs_at(locations.sines)
            logs[:, 0] += locations.nearness_per_m[:, None] * (near[live].T @ board.modes.vectors)
        return np.asarray(logs)

    return replace(board, patterns=replace(board.patterns, mean=mean))
