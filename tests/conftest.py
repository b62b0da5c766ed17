from typing import NamedTuple

import pytest

from searcher.cli.main import run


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


@pytest.fixture
def cli(capsys):
    """Runs a `searcher` command line in this process."""

    def invoke(*args):
        capsys.readouterr()
        status = run([str(arg) for arg in args])
        return Outcome(status, *capsys.readouterr())

    return invoke
