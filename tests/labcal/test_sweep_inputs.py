import numpy as np
import pytest

import labcal
from labcal import InputError
from tests.support import CHIRP, SHORT_M


def sweep(**changes):
    given = {"positions_m": SHORT_M, "samples": np.ones((len(SHORT_M), 3, 4, 256), np.complex64)}
    return labcal.Sweep(**{"chirp": CHIRP, "array": labcal.board("xwr1843")} | given | changes)


def test_lists_are_taken_as_arrays():
    made = sweep(positions_m=SHORT_M.tolist(), times_s=range(13), names=list("abcdefghijklm"))
    np.testing.assert_array_equal(made.offsets_m, sweep().offsets_m)
    assert made.times_s[-1] - made.times_s[0] == 12 and made.stop_name(2) == "c"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"names": ("a", "b")}, "2 names for 13 stops"),
        ({"names": "abcdefghijklm"}, "one name for each stop"),
        ({"positions_m": SHORT_M * 1e3}, "millimetres"),
        ({"positions_m": SHORT_M[:, None]}, "must be a row"),
        ({"positions_m": 0.0}, "must be a row"),
        ({"positions_m": None}, "real numbers"),
        ({"positions_m": SHORT_M + 0j}, "real numbers"),
        ({"positions_m": SHORT_M * np.nan}, "NaN"),
        ({"times_s": [0, 1]}, "2 values, not 13"),
        ({"heights_m": [0, 1]}, "2 values, not 13"),
        ({"heights_m": SHORT_M * np.nan}, "NaN"),
        ({"heights_m": SHORT_M * 1e3}, "heights span"),
        ({"tx_lead_m": np.zeros(12)}, "each TX"),
        ({"samples": np.ones((13, 2, 3, 4, 256))}, "have shape"),
        ({"samples": np.full((13, 3, 4, 256), np.inf)}, "infinite"),
        ({"samples": [[1], [1, 2]]}, "differ in length"),
        ({"samples": None}, "complex numbers"),
        ({"array": "cascade"}, "labcal.cascade"),
    ],
)
def test_bad_inputs_are_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        sweep(**changes)


def test_a_long_rail_is_taken_if_its_positions_are_dense():
    long = sweep(positions_m=np.linspace(0, 3, 1000), samples=np.ones((1000, 3, 4, 256), np.complex64))
    assert long.offsets_m[-1] == 1.5


@pytest.mark.parametrize("method", ["tc", "ff", "nf", "ff-joint", "nf-joint"])
def test_a_method_for_one_line_refuses_a_scan_of_two_axes(method):
    with pytest.raises(InputError, match="two axes"):
        labcal.calibrate(sweep(heights_m=np.arange(13) % 2 * 1e-3), method)


def test_one_row_of_a_scanner_is_a_plain_rail():
    assert not sweep(heights_m=np.full(13, 0.4)).has_two_axes and not sweep().has_two_axes
