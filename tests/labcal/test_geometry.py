import numpy as np
import pytest

import labcal
from labcal.model.geometry import name_channels
from labcal.model.moves import match_moves
from labcal.model.separable import split_phases, split_values
from sim_devices import Board
from tests.support import CHIRP, FULL_M, reference_tool


def test_cascade_agrees_with_two_separate_tables():
    array = labcal.cascade()
    np.testing.assert_allclose(array.tx_m, Board.random(flaws=()).tx_m, atol=1e-12)
    np.testing.assert_allclose(array.rx_m, Board.random(flaws=()).rx_m, atol=1e-12)
    np.testing.assert_allclose(array.tx_m, reference_tool().TX_M, atol=1e-12)


def test_tx_offset_is_a_parameter():
    array = labcal.cascade(tx_offset_m=(0.0302, -0.074))
    np.testing.assert_allclose(array.baseline_m[11, 12], (0.0302, -0.074, 0), atol=1e-12)


def test_moves_bring_144_channels_to_one_point_in_86_stops():
    array = labcal.cascade()
    moves = labcal.plan_moves(array)
    reached = moves.stop_of_channel >= 0
    assert (reached.sum(), len(moves.positions_m), moves.unreachable) == (144, 86, "TX1-3")
    np.testing.assert_allclose(np.diff(moves.positions_m), 0.97589e-3, atol=1e-8)
    arrival_m = array.virtual_m[..., 0] + moves.positions_m[moves.stop_of_channel]
    np.testing.assert_allclose(arrival_m[reached], 0, atol=1e-12)


def test_a_missing_stop_names_its_channel():
    assert match_moves(labcal.cascade(), FULL_M[1:] + 0.2).unreachable == "TX1-3, TX4/RX8"


def test_channels_are_named_by_antenna_where_possible():
    mask = np.zeros((12, 16), bool)
    mask[:, 4:8] = mask[11] = mask[0, 0] = True
    assert name_channels(mask) == "TX12, RX5-8, TX1/RX1"


def test_range_resolution_is_c_over_twice_the_sampled_bandwidth():
    assert CHIRP.range_resolution_m == pytest.approx(0.05929, abs=1e-5)
    assert CHIRP.reference_frequency_hz == pytest.approx(77e9 + 79e12 * (6e-6 + 127.5 / 8e6))


def test_a_slope_in_the_wrong_unit_is_refused():
    with pytest.raises(labcal.InputError, match="slope_hz_per_s"):
        labcal.Chirp(start_frequency_hz=77e9, slope_hz_per_s=79, sample_rate_hz=8e6, n_samples=256)


def test_wrapped_phases_split_exactly_despite_gaps():
    rng = np.random.default_rng(0)
    phase_rad = np.angle(np.exp(1j * (rng.uniform(-3, 3, (12, 1)) + rng.uniform(-3, 3, 16))))
    phase_rad[:3] = phase_rad[5, 7] = np.nan
    split = split_phases(phase_rad)
    assert np.nanmax(np.abs(np.angle(np.exp(1j * (split.fitted - phase_rad))))) < 1e-9
    assert np.isnan(split.tx[:3]).all()


def test_a_full_table_splits_into_the_papers_means():
    values = np.random.default_rng(0).normal(size=(12, 16))
    split = split_values(values)
    np.testing.assert_allclose(split.tx, values.mean(axis=1) - values.mean())
    np.testing.assert_allclose(split.rx, values.mean(axis=0))
