"""Every command in cases.py prints what is stored in outputs/, to the byte.

A change that moves an output runs `make outputs`, and commits the result by itself, with the reason.
"""

import math
import os
from pathlib import Path

import pytest

from calib.runtime.version import VERSION
from tests.release.cases import CASES, PROGRAMS, SEARCHES, write_inputs

OUTPUTS = Path(__file__).parent / "outputs"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    write_inputs(folder)
    return folder


@pytest.fixture(autouse=True)
def beside_the_inputs(inputs, monkeypatch):
    monkeypatch.chdir(inputs)


def transcript(cli, commands):
    """What the commands print, their notices, and the files that they write."""
    parts = []
    for command in commands:
        outcome = cli(*command)
        assert outcome.status == 0, outcome.err
        # Whether kernels are compiled depends on the cache alone.
        notices = [line for line in outcome.err.splitlines(keepends=True) if "compiling kernels" not in line]
        parts += [outcome.out, "== standard error\n", *notices]
    for path in sorted(Path().glob("written.*")):
        parts += [f"== {path}\n", path.read_text()]
        path.unlink()
    return "".join(parts).replace(VERSION, "VERSION")


@pytest.mark.full_corrections
@pytest.mark.parametrize("name", CASES)
def test_output_is_the_stored_one(name, cli):
    printed, stored = transcript(cli, CASES[name]).encode(), OUTPUTS / f"{name}.txt"
    if os.environ.get("REWRITE_OUTPUTS"):
        stored.write_bytes(printed)
    assert printed.split(b"\n") == stored.read_bytes().split(b"\n")


def test_every_stored_output_has_its_case():
    assert {path.stem for path in OUTPUTS.iterdir()} == CASES.keys()


MODES = [
    *(f"search-{program}-{mode}-calibrated" for program in PROGRAMS for mode in ("auto", "off", "rescale", "adjust")),
    *(f"search-{program}-all-hsps" for program in PROGRAMS),
    *("search-blastp-auto-fit", "search-blastp-adjust-fit", "search-blastn-off-fit"),
    *(f"{program}-{mode}" for program in ("blastp", "blastx", "tblastn") for mode in "0123"),
    *("blastn-megablast", "blastn-blastn", "blastn-blastn-short", "blastp-seg"),
]


@pytest.mark.parametrize("name", MODES)
def test_a_cutoff_only_cuts_the_list(name, cli):
    def rows(evalue):
        flags = ["-evalue", evalue, "-max_target_seqs", 2000, "-outfmt", "6 std btop log10_evalue"]
        if SEARCHES[name][0] == "search":
            flags = [f"-{flag.replace('_', '-')}" if str(flag).startswith("-") else flag for flag in flags]
        return cli(*SEARCHES[name], *flags).out.splitlines()

    whole = rows(10)
    for evalue in 0.01, 1e-25:
        expected = [row for row in whole if float(row.split()[-1]) <= math.log10(evalue)]
        assert 0 < len(expected) < len(whole)
        assert rows(evalue) == expected
