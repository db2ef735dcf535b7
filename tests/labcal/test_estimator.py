"""wide's estimator by itself, on observations that are drawn from its own theory."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal.methods.wide.assess.error_bars import ErrorBars
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.hyperparameters import FREE_VARIANCE, Variances, solved
from labcal.methods.wide.estimate.observations import Locations, Observations
from labcal.methods.wide.estimate.posterior import update
from labcal.methods.wide.estimate.ripple import RippleStep
from labcal.methods.wide.geometry.layout import ChannelLayout
from labcal.methods.wide.observe.bistatic_response import split_ratios
from labcal.model.channels import antennas_of
from tests.support import CHIRP

LAYOUT = ChannelLayout(labcal.cascade(), CHIRP, labcal.cascade().on_line)
BOARD = BoardModel.without_patterns(LAYOUT, np.zeros((144, CHIRP.n_samples), complex))
N_MODES, NOISE_RAD = len(BOARD.modes.spread), 0.05


def true_patterns(sines):
    """(place, mode): slow waves."""
    rng = np.random.default_rng(1)
    waves = np.exp(1j * sines[:, None, None] * rng.normal(0, 4, (3, N_MODES)))
    return 0.05 * np.sqrt(BOARD.modes.spread) * np.sum(waves * np.exp(7j * rng.random((3, N_MODES))), axis=1)


@cache
def fitted(count=120):
    rng = np.random.default_rng(0)
    sines = rng.uniform(-0.85, 0.85, count)
    logs = rng.normal(0, NOISE_RAD / np.sqrt(2), (4, count, N_MODES, 2)) @ (1, 1j)
    logs[0] += true_patterns(sines)
    no_ripple = RippleStep(LAYOUT.on_line, np.eye(7), np.zeros((7, 144)))
    floors, rest = np.full((1, count), NOISE_RAD**2), np.zeros((4, count, 144))
    seen = Observations(Locations.of(sines), logs, floors, rest, np.full(count, 100.0), [no_ripple])
    variances = Variances.first(BOARD.modes, floors)
    for _ in range(5):
        variances = (posterior := update(BOARD, seen, variances)).variances
    return posterior


def test_it_learns_the_noise_and_errs_as_much_as_it_says():
    known, sines = fitted(), np.linspace(-0.8, 0.8, 50)
    board, between = known.board, Locations.of(sines)
    got = board.patterns.at(between)[:, 0] + board.along_chirp[:, 0] @ board.modes.vectors
    missed = np.mean(np.abs(got - true_patterns(sines)) ** 2)
    assert np.median(known.variances.noise[0, 0]) == pytest.approx(NOISE_RAD**2, rel=0.15)
    assert missed < 0.2 * NOISE_RAD**2 and 0.5 < missed / ErrorBars(known).variances(between)[0].mean() < 1.5
    assert np.abs(board.patterns.at(between)[:, 1:]).std() < 0.1 * NOISE_RAD, "no pattern is invented"


def test_the_quick_left_out_residual_is_that_of_a_fit_without_the_observation():
    known, mode = fitted(), 3
    variances, values = known.variances, known.readings.logs[0, :, mode]
    kernel = np.tensordot(variances.sizes[0], known.readings.parts, 1) + FREE_VARIANCE
    covariance = variances.spread[mode] * kernel + np.diag(variances.mode_noise[mode] * variances.noise[0, 0])
    predicted = covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:], values[1:])
    alpha, inverse_diagonal = solved(known.readings, known.solvers)
    assert (alpha / inverse_diagonal)[0, 0, mode] == pytest.approx(values[0] - predicted, abs=1e-4)


def test_error_bars_widen_when_the_left_out_observations_miss_by_more():
    known, ahead = fitted(), Locations.of(np.zeros(1))
    rougher = replace(known, readings=replace(known.readings, logs=3 * known.readings.logs))
    assert ErrorBars(rougher).variances(ahead) / ErrorBars(known).variances(ahead) == pytest.approx(
        9, rel=0.2
    )


def test_a_reflectors_beam_is_parted_from_the_antennas_terms():
    rng, antennas = np.random.default_rng(2), antennas_of(LAYOUT.live)
    of_antennas = antennas @ (rng.normal(0, 0.05, (antennas.shape[1], 2)) @ (1, 1j))
    beam = np.exp(-60 * np.sum(LAYOUT.baselines_m**2, axis=1))
    ratios = np.tile(beam / beam.mean() * np.exp(of_antennas), (1, 4, 1))
    split = split_ratios(ratios, np.array([1e-7]), LAYOUT.baselines_m, BOARD.modes)
    assert split.logs[0, 0] == pytest.approx(of_antennas @ BOARD.modes.vectors, abs=0.01)
    assert np.abs(split.beams[0, 0] / split.beams[0, 0].mean()) == pytest.approx(
        beam / beam.mean(), abs=0.005
    )


def test_a_left_out_row_misses_by_what_a_fit_without_it_does():
    known, mode = fitted(), 3
    rows = np.arange(len(known.observations.locations)) // 30
    variances, values, out = known.variances, known.readings.logs[0, :, mode], rows == 1
    kernel = np.tensordot(variances.sizes[0], known.readings.parts, 1) + FREE_VARIANCE
    covariance = variances.spread[mode] * kernel + np.diag(variances.mode_noise[mode] * variances.noise[0, 0])
    predicted = covariance[out][:, ~out] @ np.linalg.solve(covariance[~out][:, ~out], values[~out])
    misses, _ = ErrorBars(replace(known, observations=replace(known.observations, rows=rows))).left_out
    assert misses[out, mode] == pytest.approx(values[out] - predicted, abs=1e-4)
