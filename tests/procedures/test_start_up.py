import subprocess
import sys

import pytest

from tests.support import ROOT


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_the_list_of_commands_needs_no_numpy(tmp_path):
    result = python(
        "import sys, procedures.cli as cli; cli.main(['--help']); print('numpy' in sys.modules)", tmp_path
    )
    assert "calibrate" in result.stdout and result.stdout.endswith("False\n")


@pytest.mark.parametrize("own", ["drivers.py", "drivers/__init__.py"])
def test_a_users_own_drivers_package_is_named_as_the_trouble(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    assert (
        "hides labcal's own package 'drivers'. Rename yours" in python("import procedures", tmp_path).stderr
    )


def test_a_clone_that_is_not_installed_imports():
    no_metadata = "import importlib.metadata as m; m.Distribution.discover = lambda **_: iter(())"
    names = "Detections, Image, Recording, Verification"
    code = f"{no_metadata}; from labcal import Comparison, __version__; from procedures import {names}"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
