from typing import NamedTuple

import pytest

from calib.correction import measuring
from searcher.cli.main import run
from searcher.systems import corrections

QUICK_CORRECTIONS = {}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def store_path(tmp_path, monkeypatch):
    """Every test has a store of its own, and never the user's."""
    path = tmp_path / "store.sqlite"
    monkeypatch.setenv("SEARCHER_STORE", str(path))
    return path


@pytest.fixture(autouse=True)
def quick_corrections(request, monkeypatch):
    """A correction takes seconds to measure, and few tests need it precise. Those are marked `full_corrections`."""
    if not request.node.get_closest_marker("full_corrections"):
        monkeypatch.setattr(measuring, "TILT_SIZE", measuring.TILT_SIZE // 16)
        monkeypatch.setattr(corrections, "_measured", QUICK_CORRECTIONS)


@pytest.fixture
def cli(capsys):
    """Runs a `searcher` command line in this process."""

    def invoke(*args):
        capsys.readouterr()
        status = run([str(arg) for arg in args])
        return Outcome(status, *capsys.readouterr())

    return invoke
