"""Recordings written and scored by a tool that shares no code with labcal."""

import json
import shutil

import pytest

from tests.support import reference_tool


@pytest.fixture
def scored(cli, tmp_path):
    def write(scene, **settings):
        truth = reference_tool().write_scene(scene, tmp_path / "run", seed=11, **settings)

        def calibrate(*flags):
            result = cli("calibrate", tmp_path / "run", *flags, "--out", tmp_path / "cal.json", "--force")
            assert result.status == 0 and result.out.startswith("PASS"), result.out
            return reference_tool().score(truth, json.loads((tmp_path / "cal.json").read_text()))

        return calibrate

    yield write
    shutil.rmtree(tmp_path)


def assert_within(errors, **limits):
    assert all(errors[name] <= limit for name, limit in limits.items()), errors


def test_reflector(scored):
    errors = scored("reflector")("--method", "tc", "--range", 6.8)
    assert_within(errors, phase_deg=1.0, range_bias_mm=0.5, absolute_range_bias_mm=1)


def test_garden(scored):
    calibrate = scored("garden")
    assert_within(calibrate("--method", "ff"), phase_deg=3.2, range_bias_mm=1.2)
    assert_within(calibrate(), phase_deg=0.2, gain_db=0.03, range_bias_mm=0.1, pointing_deg=0.03)


def test_attic(scored):
    calibrate = scored("attic")
    assert_within(calibrate("--method", "nf", "--range", 1.1), phase_deg=2.2, range_bias_mm=1.2, target_mm=60)
    limits = {"absolute_range_bias_mm": 0.5, "target_mm": 0.5, "pointing_deg": 0.03}
    assert_within(calibrate(), phase_deg=0.12, gain_db=0.03, range_bias_mm=0.1, **limits)


@pytest.mark.parametrize(
    ("scene", "settings", "limits"),
    [
        ("garden", {"short": True}, {"phase_deg": 0.35, "gain_db": 0.06, "range_bias_mm": 0.2}),
        ("garden", {"snr_db": -10}, {"phase_deg": 1.2, "gain_db": 0.3, "range_bias_mm": 0.7}),
        ("attic", {"short": True}, {"phase_deg": 0.3, "gain_db": 0.06, "range_bias_mm": 0.2, "target_mm": 1}),
    ],
)
def test_short_and_noisy_sweeps(scored, scene, settings, limits):
    assert_within(scored(scene, **settings)(), pointing_deg=0.03, **limits)
