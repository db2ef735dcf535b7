"""Results are written whole, and never over another run's."""

import json

import numpy as np
import pytest

from drivers.formats.captures.corrected_frames import write_frames
from labcal import InputError, files


def write_with_a_rival(path, overwrite):
    """The rival starts later and ends sooner."""

    def blocks():
        write_frames(path, [np.full((1, 1, 1, 1, 4), 2j)], (1, 1, 1, 1, 4), {"by": "rival"}, overwrite)
        yield np.full((1, 1, 1, 1, 4), 1j)

    write_frames(path, blocks(), (1, 1, 1, 1, 4), {"by": "first"}, overwrite)


def author_and_value(path):
    return json.loads(path.with_suffix(".npy.json").read_text())["by"], np.load(path).flat[0]


def test_a_result_that_appears_meanwhile_is_not_overwritten_unasked(tmp_path):
    with pytest.raises(InputError, match="already exists"):
        write_with_a_rival(tmp_path / "frames.npy", overwrite=False)
    assert author_and_value(tmp_path / "frames.npy") == ("rival", 2j)
    assert len(list(tmp_path.iterdir())) == 2


def test_frames_and_their_sidecar_are_replaced_together(tmp_path):
    write_with_a_rival(tmp_path / "frames.npy", overwrite=True)
    assert author_and_value(tmp_path / "frames.npy") == ("first", 1j)


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path, mocker):
    mocker.patch.object(files, "_LONGEST_LOCK_S", 0.1)
    (tmp_path / ".cal.json.lock").touch()
    files.write_text(tmp_path / "cal.json", "{}")
    assert [path.name for path in tmp_path.iterdir()] == ["cal.json"]
