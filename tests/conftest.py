import os

# The tests run side by side; a thread pool in each would only make them fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from procedures.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def no_reports(mocker):
    """Drawing one takes longer than a quick sweep. They have their own tests."""
    mocker.patch("procedures.report.page.render", return_value="")
