import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.runtime.errors import InputError
from db.exchange import exported, imported
from db.kinds import id_of
from tests.db.samples import FIXTURES, a_correction, a_set, dna

FIRST_VERSION = (FIXTURES / "export-1.json").read_bytes()
SECOND_VERSION = (FIXTURES / "export-2.json").read_bytes()
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda values: st.lists(values, max_size=4) | st.dictionaries(st.text(max_size=3), values, max_size=3),
    max_leaves=5,
)


def edited(system=(), **changes):
    document = json.loads(exported([a_set()]))
    (record,) = document["parameter_sets"]
    del record["id"]
    record.update(changes)
    record["system"].update(system)
    return json.dumps(document).encode()


def test_an_export_of_the_first_version_is_read():
    parameters, tail = imported(FIRST_VERSION, "file")
    assert (parameters.lambda_, parameters.system.key, tail.request.length) == (1.37, dna().key, 10)
    assert tail.log10_p[10] == pytest.approx(-10 * np.log10(4), abs=0.1)
    assert all(id_of(result).encode() in FIRST_VERSION for result in (parameters, tail))


def test_an_export_of_the_second_version_is_read_and_only_corrections_need_it():
    parameters, correction = imported(SECOND_VERSION, "file")
    assert (correction.set_key, correction.curves[0].errors.tolist()) == (parameters.key, [0.04, 0.04, 0.05])
    assert exported([parameters, correction]) == SECOND_VERSION
    assert json.loads(exported([parameters]))["format_version"] == 1


def test_export_and_import_undo_each_other():
    content = exported([a_set(system=dna(gaps=None, name="é"), evidence={"a": [0.1]}), *imported(FIRST_VERSION, "")])
    assert exported(imported(content, "file")) == content
    assert exported(imported(content.decode().encode("utf-16"), "file")) == content


def test_a_set_may_be_edited_once_it_has_no_id_and_no_evidence():
    assert imported(edited(K=0.5), "file")[0].K == 0.5


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[]", "not a file that"),
        (FIRST_VERSION.replace(b'"format_version": 1', b'"format_version": 99'), "format is 99, from a newer"),
        (FIRST_VERSION.replace(b'"K":0.7', b'"K":0.8'), "entry 1 of parameter_sets: it has changed"),
        (FIRST_VERSION.replace(b'"best":1', b'"best":99'), "entry 1 of tails: best must be"),
        (SECOND_VERSION.replace(b"7.25", b"7.26"), "entry 1 of corrections: it has changed"),
        (exported([a_correction(curves=(a_correction().curves[0]._replace(errors=np.ones(2)),))]), "an error for each"),
        (edited(evidence={"counts": 3}), "id no longer matches"),
        (edited(K=-1), "K must be a number"),
        (edited(K=float("nan")), "NaN"),
        (edited(K=True), "K must be a number"),
        (edited(seed=2**64), "seed must be"),
        (edited(lamda=1), 'unknown field "lamda"'),
        (edited(**{"lambda": 2.5}), "allows at most 1.374"),
        (edited({"scores": [[1]]}), "4 rows of 4"),
        (edited({"scores": [[1] * 4] * 4}), "expected score"),
        (edited({"letters": "ACGA"}), "twice"),
        (edited({"frequencies": {"W": 1}}), "letters of the matrix"),
        (edited({"frequencies": {"A": -1}}), "positive"),
        (edited({"gap_extend": None}), "gap_extend must be"),
        (edited({"matrix": "\x1b[2J"}), "printable"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named_with_their_place(content, cause):
    with pytest.raises(InputError, match=f"^file.*{cause}"):
        imported(content, "file")


def check_results_or_our_error(content):
    try:
        results = imported(content, "file")
    except InputError as error:
        assert str(error).startswith("file")
    else:
        assert list(map(id_of, imported(exported(results), "file"))) == list(map(id_of, results))


@seeded
@given(st.binary(max_size=40), st.integers(0, len(FIRST_VERSION)), st.integers(0, 10))
def test_arbitrary_bytes_give_results_or_our_own_error(noise, place, n_cut):
    check_results_or_our_error(noise)
    check_results_or_our_error(FIRST_VERSION[:place] + noise + FIRST_VERSION[place + n_cut :])


@seeded
@given(st.data(), st.sampled_from([FIRST_VERSION, SECOND_VERSION, edited()]), json_values)
def test_any_value_in_any_field_gives_results_or_our_own_error(data, content, value):
    def places(node):
        for key in node if isinstance(node, dict) else range(min(len(node), 2)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from places(node[key])

    document = json.loads(content)
    every = list(places(document))
    node, key = every[data.draw(st.integers(0, len(every) - 1))]
    node[key] = value
    check_results_or_our_error(json.dumps(document).encode())
