import json
from dataclasses import replace

import numpy as np
import pytest

import labcal
from labcal import Calibration, InputError, MethodOptions
from sim_devices import Board, Scene
from tests.support import CHIRP, make_world, simulate


@pytest.fixture(scope="module")
def calibration():
    sweep = simulate(make_world("reflector", snr_db=40))
    sweep.samples[:, 0] = 0
    return labcal.calibrate(sweep, "tc", MethodOptions(range_m=6.8))


def test_apply_makes_another_capture_ideal(calibration):
    target_m = (1.0, 0.1, 3.0)
    world = make_world(Scene.point(target_m), board=Board.random(1, leakage=0, flaws=()), snr_db=60)
    corrected = calibration.apply(simulate(world).samples[0], CHIRP)
    path_m = labcal.cascade().paths_m(target_m)[..., None]
    ratio = (corrected / np.exp(2j * np.pi * CHIRP.frequencies_hz * path_m / 299_792_458))[1:]
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.02
    assert not corrected[0].any()


def test_the_file_round_trips_with_null_and_no_nan(calibration, tmp_path):
    calibration.save(tmp_path / "cal.json")
    document = json.loads((tmp_path / "cal.json").read_text(), parse_constant=pytest.fail)
    assert document["channels"]["phase_deg"][0] == [None] * 16 and len(document["rx"]["gain_db"]) == 16
    loaded = Calibration.load(tmp_path / "cal.json")
    np.testing.assert_allclose(
        loaded.response(CHIRP.frequencies_hz), calibration.response(CHIRP.frequencies_hz), 1e-6
    )
    assert (loaded.chirp, loaded.quality.reasons) == (CHIRP, calibration.quality.reasons)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_again_by_an_editor_opens(calibration, tmp_path, encoding):
    calibration.save(tmp_path / "cal.json")
    (tmp_path / "edited.json").write_text((tmp_path / "cal.json").read_text(), encoding, newline="\r\n")
    loaded = Calibration.load(tmp_path / "edited.json")
    np.testing.assert_allclose(loaded.channels.gain_db, calibration.channels.gain_db, atol=1e-6)


def test_saving_never_overwrites_unasked(calibration, tmp_path):
    (tmp_path / "cal.json").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        calibration.save(tmp_path / "cal.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "Upgrade"),
        ({"version": "3"}, "a whole number"),
        ({"version": 2}, "patterns"),
        ({"format": "other"}, "not a labcal calibration"),
        ({"reference_frequency_hz": 77}, "no radar frequency"),
        ({"channels": {"phase_deg": [[1], [1, 2]]}}, "rows of one length"),
        ({"channels": {"phase_deg": [["1"]]}}, "neither a number nor null"),
        ({"quality": {}}, "lacks the key"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(calibration, tmp_path, change, message):
    path = tmp_path / "cal.json"
    calibration.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Calibration.load(path)


def test_a_failed_calibration_and_wrong_shapes_are_not_applied(calibration):
    with pytest.raises(InputError, match="failed"):
        replace(calibration, quality=labcal.Quality("fail")).apply(np.ones((12, 16, 256)), CHIRP)
    with pytest.raises(InputError, match="shape"):
        calibration.apply(np.ones((16, 12, 256)), CHIRP)
