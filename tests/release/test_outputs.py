"""What release 0.1.0 printed is still printed, but for the rows in corrections.diff.

Those rows have one of these causes:
- Equal scores go to the fewest gaps, and then to the longer alignment. That can move an adjusted score, or which
  further alignments a repeat has. Those of blastn are no longer ordered by rounding.
- Matrix adjustment is tried on more pairs, and finds some that were lost.
- A soft mask is judged at E = 10, whatever the cut-off.
- Reports state the kind of search, and end as BLAST's do.
- E-values under `--composition auto` and `--statistics fit` are nearer the truth. That moves every row of the tables
  made under those, so these are held to the same significant alignments instead.
"""

import difflib
import math
import re
from pathlib import Path

import pytest

from calib.runtime.version import VERSION
from tests.release.cases import CASES, COLUMNS, PROGRAMS, write_inputs

HERE = Path(__file__).parent
SECTIONS = (section.partition("\n") for section in (HERE / "corrections.diff").read_text().split("== ")[1:])
CORRECTIONS = {name: rows.splitlines() for name, _, rows in SECTIONS}
RECALIBRATED = [
    name
    for name in CASES
    if name.startswith("search") and (name.endswith("fit") or not re.search("-(off|rescale|adjust)-|-none", name))
]


def changed_rows(name, output):
    released = (HERE / "outputs" / f"{name}.txt").read_text().replace("0.1.0", VERSION).splitlines()
    changes = list(difflib.unified_diff(released, output.splitlines(), n=0, lineterm=""))
    return [line for line in changes[2:] if not line.startswith("@@")]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    write_inputs(folder)
    return folder


@pytest.fixture(autouse=True)
def beside_the_inputs(inputs, monkeypatch):
    monkeypatch.chdir(inputs)


@pytest.mark.parametrize("name", RECALIBRATED)
def test_the_releases_significant_alignments_stay_significant(name, cli):
    def rows(text):
        """By the ids, and the ends in both sequences."""
        return {(*row[:2], *row[at : at + 4]): float(row[evalue_at]) for row in map(str.split, text.splitlines())}

    at, evalue_at = (6, 10) if name.endswith("all-hsps") else (2, 9)
    released, now = rows((HERE / "outputs" / f"{name}.txt").read_text()), rows(cli(*CASES[name]).out)
    strong = {key: evalue for key, evalue in released.items() if 0 < evalue < 1e-10}
    assert len(strong.keys() & now.keys()) > 0.7 * len(strong) > 0
    assert all(min(evalue for key, evalue in now.items() if key[:2] == pair[:2]) < 1e-5 for pair in strong)


@pytest.mark.parametrize("name", [name for name in CASES if name not in RECALIBRATED])
def test_output_is_the_releases(name, cli):
    outcome = cli(*CASES[name])
    assert outcome.status == 0
    assert changed_rows(name, outcome.out) == CORRECTIONS.get(name, [])


def test_no_correction_changes_the_score_of_a_pairs_one_alignment():
    n_compared = 0
    for name, rows in CORRECTIONS.items():
        if CASES[name][0] == "search" and COLUMNS in CASES[name]:
            old, new = ({tuple(r[1:].split()[:2]): r.split()[7] for r in rows if r[0] == sign} for sign in "-+")
            assert all(old[pair] == new[pair] for pair in old.keys() & new.keys()), name
            n_compared += len(old.keys() & new.keys())
    assert n_compared > 0


MODES = [
    *(f"search-{program}-{mode}-calibrated" for program in PROGRAMS for mode in ("auto", "off", "rescale", "adjust")),
    *(f"search-{program}-all-hsps" for program in PROGRAMS),
    *("search-blastp-auto-fit", "search-blastp-adjust-fit", "search-blastn-off-fit"),
    *(name for name in CASES if not name.startswith(("search", "format"))),
]


@pytest.mark.parametrize("name", MODES)
def test_a_cutoff_only_cuts_the_list(name, cli):
    def rows(evalue):
        flags = ["-evalue", evalue, "-max_target_seqs", 2000, "-outfmt", "6 std btop log10_evalue"]
        if CASES[name][0] == "search":
            flags = [f"-{flag.replace('_', '-')}" if str(flag).startswith("-") else flag for flag in flags]
        return cli(*CASES[name], *flags).out.splitlines()

    whole = rows(10)
    for evalue in 0.01, 1e-25:
        expected = [row for row in whole if float(row.split()[-1]) <= math.log10(evalue)]
        assert 0 < len(expected) < len(whole)
        assert rows(evalue) == expected
