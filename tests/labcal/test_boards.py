"""The built-in boards against TI's layouts."""

import numpy as np
import pytest

import labcal
from drivers.formats.board_file import read_board
from labcal import AntennaArray, Calibration, ChannelErrors
from tests.support import ROOT, real


@pytest.mark.parametrize("name", ["IWR1443BOOST", "AWR1642BOOST", "AWR1843BOOST", "AWR2243BOOST"])
def test_a_boost_boards_receivers_are_as_far_apart_as_in_its_copper(name):
    np.testing.assert_allclose(np.diff(labcal.board(name).rx_m[:, 0]), 1.9e-3, atol=1e-6)


@pytest.mark.parametrize(("name", "file"), [("xwr1443", "boost.yaml"), ("xwr1843", "boost.yaml")])
def test_every_antenna_lies_where_it_does_in_the_copper(name, file):
    own, copper = labcal.board(name), read_board(real(f"ti-board-copper/{file}"))
    np.testing.assert_allclose(np.r_[own.tx_m, own.rx_m], np.r_[copper.tx_m, copper.rx_m], atol=2e-6)


def test_a_stored_calibration_keeps_the_geometry_that_it_was_made_with(tmp_path):
    today = labcal.board("xwr1843")
    earlier = AntennaArray("xwr1843", today.tx_m * 1.947 / 1.9, today.rx_m * 1.947 / 1.9)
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
