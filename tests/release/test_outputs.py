"""What release 0.1.0 printed is still printed."""

from pathlib import Path

import pytest

from tests.release.cases import CASES, write_inputs

OUTPUTS = Path(__file__).parent / "outputs"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    write_inputs(folder)
    return folder


@pytest.mark.parametrize("name", CASES)
def test_output_is_the_releases(name, inputs, cli, monkeypatch):
    monkeypatch.chdir(inputs)
    outcome = cli(*CASES[name])
    assert (outcome.status, outcome.out) == (0, (OUTPUTS / f"{name}.txt").read_text())
