"""The built-in boards against what recordings of real ones show."""

import numpy as np
import pytest

import labcal
from labcal import AntennaArray, Calibration, ChannelErrors
from tests.support import ROOT


@pytest.mark.parametrize("name", ["IWR1443BOOST", "AWR1642BOOST", "AWR1843BOOST", "AWR2243BOOST"])
def test_a_boost_boards_receivers_are_half_a_wave_apart_at_79_ghz(name):
    np.testing.assert_allclose(np.diff(labcal.board(name).rx_m[:, 0]), 1.897e-3, atol=1e-6)


def test_a_stored_calibration_keeps_the_geometry_that_it_was_made_with(tmp_path):
    today = labcal.board("xwr1843")
    earlier = AntennaArray("xwr1843", today.tx_m * 79 / 77, today.rx_m * 79 / 77)
    any_one = Calibration.load(ROOT / "tests/released/v1/calibration.json")
    Calibration(
        method="tc",
        channels=ChannelErrors(*np.zeros((3, 3, 4))),
        reference_frequency_hz=any_one.reference_frequency_hz,
        quality=any_one.quality,
        array=earlier,
    ).save(tmp_path / "old.json")
    stored = Calibration.load(tmp_path / "old.json").array
    np.testing.assert_allclose(np.diff(stored.rx_m[:, 0]), 1.947e-3, atol=1e-6)
