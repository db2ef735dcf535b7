"""h5py blocks no install, and only MATLAB 7.3 files miss it."""

import sys
import tomllib

import numpy as np
import pytest
from packaging.requirements import Requirement
from scipy.io import savemat

from drivers.formats.mat_file import read_mat, stored_shape
from tests.support import ROOT


@pytest.fixture(autouse=True)
def no_h5py(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)


@pytest.mark.parametrize(("python", "has_wheels"), [("3.11", True), ("3.14", True), ("3.15", False)])
def test_it_is_required_where_it_has_wheels(python, has_wheels):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (h5py,) = (one for one in map(Requirement, listed) if one.name == "h5py")
    assert h5py.marker.evaluate({"python_version": python}) == has_wheels


def test_an_older_mat_file_is_read(tmp_path):
    savemat(path := tmp_path / "v5.mat", {"frames": np.ones((3, 1, 2))})
    assert read_mat(path)["frames"].shape == (3, 2) and stored_shape(path, "frames") == (3, 1, 2)


@pytest.mark.parametrize("command", [["inspect"], ["calibrate"], ["export", "--format", "csv"]])
def test_a_7_3_file_names_the_cure(tmp_path, cli, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "v73.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(1024))
    result = cli(*command, "v73.mat")
    assert result.status == 2 and "pip install h5py" in result.err and "Copy" not in result.err
