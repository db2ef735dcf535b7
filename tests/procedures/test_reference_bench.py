"""An independent generator's furnished room, through the command line and that generator's own score."""

import json

from tests.procedures.benches import LABCAL
from tests.support import reference_tool


def test_twelve_stops_in_a_lab_calibrate_every_azimuth_with_no_flags(tmp_path, cli):
    tool = reference_tool("reference_bench")
    tool.write_scene("lab", tmp_path / "lab", seed=7)
    assert cli("calibrate", tmp_path / "lab", "--out", tmp_path / "cal.json").out.startswith("PASS  wide")
    got = tool.score(tmp_path / "lab", tmp_path / "cal.json", LABCAL)
    assert got["phase_deg"] < 2.1 and got["band_phase_deg"] < 1.1, got
    assert got["median_sidelobe_db"] < -36 and got["worst_sidelobe_db"] < -32, got
    stated_deg = json.loads((tmp_path / "cal.json").read_text())["quality"]["total_phase_error_deg"]
    assert 0.5 < stated_deg / got["phase_deg"] < 2
