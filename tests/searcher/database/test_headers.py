"""The parser of NCBI's binary headers, beside a plain one, on headers that are sound and that are not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.runtime.errors import InputError
from searcher.arrays import Spans
from searcher.database.ncbi.headers import MAX_DEPTH, read_headers
from searcher.database.ncbi.seqids import parsed_deflines, parsed_header

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
SOUND = parsed_header("gi|11|ref|NP_000011.1| " + "long " * 40 + "\x01pat|US|RE1|2 other", None, iter([9606, 10090]))


def parse(*headers):
    return read_headers(Spans.of(headers), np.arange(len(headers)), "db.phr")


def plain_value(data, at=0):
    """An integer, bytes, or a tag with the values inside it; and where it ends."""
    tag, size, at = data[at], data[at + 1], at + 2
    if tag not in (0x02, 0x1A):
        inside = []
        while data[at : at + 2] != b"\0\0":
            value, at = plain_value(data, at)
            inside.append(value)
        return (tag, inside), at + 2
    if size > 0x80:
        size, at = int.from_bytes(data[at : at + size - 0x80]), at + size - 0x80
    content = data[at : at + size]
    return int.from_bytes(content, signed=True) if tag == 0x02 else content, at + size


def plain_lines(header):
    """The title, the taxids and the membership of each definition line."""
    for _, fields in plain_value(header)[0][1]:
        fields = {tag - 0xA0: inside[0] for tag, inside in fields}
        taxids = [fields.get(2, 0), *fields.get(4, (0, []))[1]]
        yield fields.get(0, b""), [taxid for taxid in taxids if taxid], [*fields.get(3, (0, []))[1], 0][0]


def wrapped(tag, *contents):
    return bytes([tag, 0x80]) + b"".join(contents) + b"\0\0"


def encoded(value):
    if isinstance(value, list):
        return wrapped(0x30, *map(encoded, value))
    if isinstance(value, int):
        size = value.bit_length() // 8 + 1
        return bytes([0x02, size]) + value.to_bytes(size)
    return (bytes([0x1A, len(value)]) if len(value) < 128 else b"\x1a\x82" + len(value).to_bytes(2)) + value


LOCAL_ID = wrapped(0xA1, wrapped(0x30, wrapped(0xA0, wrapped(0xA1, encoded(b"abc")))))
NUMBERS = st.integers(0, 2**31 - 1) | st.sampled_from([0x30, 0x3080, 0x3005])
TITLES = st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=300).map(str.encode)
FIELDS = st.fixed_dictionaries({}, optional={0: TITLES, 2: NUMBERS, **dict.fromkeys([3, 4, 5], st.lists(NUMBERS))})


def header_of(lines):
    def line(fields):
        parts = {1: LOCAL_ID, **{number: wrapped(0xA0 + number, encoded(value)) for number, value in fields.items()}}
        return wrapped(0x30, *(parts[number] for number in sorted(parts)))

    return wrapped(0x30, *map(line, lines))


@SEEDED
@given(st.lists(st.lists(FIELDS, min_size=1, max_size=3).map(header_of), min_size=1, max_size=3))
def test_any_sound_header_is_read_as_the_plain_parser_reads_it(headers):
    found = parse(*headers)
    taxids = [found.taxids.letters[start:end].tolist() for start, end in zip(*found.taxids[1:], strict=True)]
    lines = zip(found.owner.tolist(), found.title.texts(), taxids, found.membership.tolist(), strict=True)
    assert list(lines) == [(k, *line) for k, header in enumerate(headers) for line in plain_lines(header)]


@SEEDED
@given(st.integers(0, len(SOUND)), st.binary(max_size=6), st.integers(0, 6))
def test_a_changed_header_is_refused_or_is_still_well_formed(at, junk, n_lost):
    changed = SOUND[:at] + junk + SOUND[at + n_lost :]
    try:
        found = parse(SOUND, changed, SOUND)
    except InputError as error:
        assert str(error) == "db.phr: the header of sequence 2 is damaged"
    else:
        (_, lines), end = plain_value(changed)
        assert (end, len(lines)) == (len(changed), (found.owner == 1).sum())


def test_every_truncation_is_refused():
    for size in range(len(SOUND)):
        with pytest.raises(InputError, match="sequence 1 is damaged"):
            parse(SOUND[:size], SOUND[size:])


@SEEDED
@given(st.integers(MAX_DEPTH, 200_000), st.sampled_from([0x30, 0xA0, 0xA7]))
def test_deep_nesting_is_refused(depth, tag):
    nest = bytes([tag, 0x80]) * depth + b"\0\0" * depth
    with pytest.raises(InputError, match="damaged"):
        parse(wrapped(0x30, wrapped(0x30, LOCAL_ID, wrapped(0xA5, wrapped(0x30, wrapped(0xA0, nest))))))


@SEEDED
@given(st.integers(100, 2**64 - 1), st.sampled_from([0x02, 0x1A]))
def test_a_length_past_the_header_is_refused(length, tag):
    size = (length.bit_length() + 7) // 8
    false = bytes([tag, 0x80 + size]) + length.to_bytes(size) + b"title"
    with pytest.raises(InputError, match="sequence 1 is damaged"):
        parse(wrapped(0x30, wrapped(0x30, wrapped(0xA0, false), LOCAL_ID)), *[SOUND] * 3)


@pytest.mark.parametrize(
    ("word", "seqid", "versioned"),
    [
        ("gi|999", "gi|999", "999"),
        ("P69905", "sp|P69905|", "P69905"),
        ("pir||S12345", "pir||S12345", "S12345"),
        ("pat|US|RE33188|1", "pat|US|RE33188|1", "USRE33188_1"),
        ("a|b|c", "a|b|c", "a|b|c"),
    ],
)
def test_ids_come_back_in_blasts_forms(word, seqid, versioned):
    found = parsed_deflines([f"{word} a title"])
    assert [column.texts()[0].decode() for column in (found.seqid, found.versioned, found.title)] == [
        *(seqid, versioned, "a title")
    ]
