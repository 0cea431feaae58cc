import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from fastbranch.helpers import Helper

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's data."""
    folder = os.environ.get("FASTBRANCH_REFERENCE_DATA")
    if not folder:
        pytest.skip("FASTBRANCH_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process, and return its status and output."""
    from fastbranch.cli.app import main

    monkeypatch.setenv("COLUMNS", "160")  # pytest-xdist would make it 80, which wraps cells

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["fastbranch", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(autouse=True)
def no_helper_is_left():
    """It would take a share of the next test's work, and not see that test's mocks."""
    yield
    Helper.stop_all()
