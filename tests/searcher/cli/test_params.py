import json

import pytest

from db.exchange import exported
from db.kinds import id_of
from db.store import Store
from tests.db.samples import FIXTURES, a_set, dna

EXPORT = FIXTURES / "export-1.json"
SETS = [a_set(), a_set(method="global", system=dna(gaps=(5, 2))), a_set(system=dna(gaps=None, name="other"))]
IDS = [id_of(each) for each in SETS]


@pytest.fixture(autouse=True)
def filled(store_path):
    Store().add(SETS)


def listed(cli, *args):
    return json.loads(cli("params", "list", "--json", *args).out)


def test_the_list_has_stored_and_shipped_sets_and_published_ones_on_request(cli):
    sets = listed(cli)
    assert {found["source"] for found in sets} == {"stored", "shipped"}
    contract = {"lambda", "lambda_se", "K", "K_se", "H", "alpha", "beta", "method", "seed", "seconds"}
    assert all(set(found) >= contract for found in sets)
    assert [line.split()[0] for line in cli("params", "list").out.splitlines()[1:]] == [found["id"] for found in sets]
    (published,) = listed(cli, "--source", "published", "--matrix", "blosum62", "--gap-open", 11, "--gap-extend", 1)
    assert (published["lambda"], published["source"]) == (0.267, "published")
    assert "published by NCBI" in cli("params", "show", published["id"]).out
    assert cli("params", "export", published["id"]).status == 2


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ("--matrix some/where/DNA", [0, 1]),
        ("--gap-open 5", [1]),
        ("--gap-extend 2 --method island", [0]),
        ("--ungapped", [2]),
        ("--tails", []),
    ],
)
def test_filters_narrow_the_list(cli, filters, expected):
    assert {found["id"] for found in listed(cli, "--source", "stored", *filters.split())} == {IDS[k] for k in expected}


def test_show_takes_the_start_of_an_id_or_a_scoring_system(cli, tmp_path):
    assert json.loads(cli("params", "show", IDS[1][:7], "--json").out)["method"] == "global"
    shown = cli("params", "show", "--matrix", "BLOSUM62", "--plot", tmp_path / "set.svg")
    assert "shipped" in shown.out and "BLOSUM62 11/1" in shown.out
    assert "<svg" in (tmp_path / "set.svg").read_text()


@pytest.mark.parametrize(
    ("args", "status", "cause"),
    [
        ("show zzz", 1, "nothing has the id zzz"),
        ("show a", 1, "give more"),
        ("show --gap-open 77 --gap-extend 7", 1, "no parameter set for BLOSUM62 77/7"),
        ("show a --ungapped", 2, "either"),
        ("import absent.json", 1, "absent.json"),
    ],
)
def test_mistakes_get_one_line(cli, args, status, cause):
    outcome = cli("params", *args.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert cause in outcome.err


def test_export_and_import_carry_everything_to_another_store(cli, tmp_path):
    file, other = tmp_path / "all.json", tmp_path / "other.sqlite"
    cli("params", "import", EXPORT)
    assert json.loads(cli("params", "export", "--out", file, "--json").out) == {"exported": 5}
    for n_new in 5, 0:
        counts = json.loads(cli("params", "import", file, "--store", other, "--json").out)
        assert counts == {"imported": n_new, "already_stored": 5 - n_new}
    assert cli("params", "export", "--store", other).out == file.read_text()
    (tail,) = listed(cli, "--tails", "--store", other)
    assert tail["id"] in cli("params", "list").out


def test_export_does_not_write_over_the_store(cli, store_path):
    assert cli("params", "export", "--out", store_path).status == 2
    assert len(Store().ids()) == 3


def test_one_fault_stops_a_whole_import(cli, tmp_path, store_path):
    (tmp_path / "bad.json").write_bytes(exported([a_set(seed=7), a_set(alpha=-1.0)]))
    before = store_path.read_bytes()
    outcome = cli("params", "import", EXPORT, tmp_path / "bad.json")
    assert outcome.status == 1 and "bad.json, entry 2 of parameter_sets: alpha" in outcome.err
    assert store_path.read_bytes() == before


def test_remove_takes_all_that_are_named_or_none(cli):
    shipped = listed(cli, "--source", "shipped")[0]["id"]
    assert cli("params", "remove", IDS[0], shipped).status == cli("params", "remove", "").status == 1
    assert json.loads(cli("params", "remove", IDS[0][:8], IDS[1], "--json").out) == {"removed": 2}
    assert Store().ids() == [IDS[2]]
