import bz2
import gzip
import io
import lzma
import os
import random
import re
import sys
import threading

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from hypothesis import given, settings
from hypothesis import strategies as st
from xopen import xopen

from calib.runtime.errors import InputError
from searcher.sequences import reading, text
from searcher.sequences.kinds import BlockVote, Vote, looks_nucleotide
from searcher.sequences.reading import Record, read_blocks, read_records
from searcher.sequences.screening import count_plain_lines

CLEAN = ">sp|P1|A_B caf\xe9 #1; a>b\nMKVLAAGIVG\nLLWQ*\n>two\nGSHMuoj\n"
RECORDS = [Record("sp|P1|A_B caf\xe9 #1; a>b", b"MKVLAAGIVGLLWQ*"), Record("two", b"GSHMuoj")]


def zstd_compress(data):
    packed = io.BytesIO()
    with xopen(packed, "wb", format="zst", threads=0) as stream:
        stream.write(data)
    return packed.getvalue()


COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstd_compress]


def written(kind):
    record = SeqRecord(Seq("ACGTTGCA" * 20), "X1.1", "X1", "a gene", annotations={"molecule_type": "DNA"})
    return record.format(kind)


@pytest.fixture
def read(tmp_path):
    def read_file(content, name="in.fa", role="database"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_records(tmp_path / name, role=role))

    return read_file


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \n\n"),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        "My proteins, 2019\n; comment\n" + CLEAN,
        "Proteins\n" + CLEAN,
        CLEAN.replace("\nLL", " ; note > this\n# more\n! and more\nLL"),
        CLEAN.replace(">two", "  > two"),
        CLEAN.replace(">two", "\ufeff>two"),
        CLEAN.replace("\n>two", ">two"),
        CLEAN.replace("MKVLA", "  1 MKV\xa0L\tA ").replace("LLW", "11 LLW"),
        CLEAN.replace("MKV", "--M..K-V"),
        CLEAN.replace("MKV", "\x1b[01;31m\x1b[KMKV\x1b[m"),
    ],
)
@pytest.mark.parametrize("block", [text.BLOCK, 40])
def test_a_file_reads_the_same_however_it_was_saved(read, content, block, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", block)
    assert read(content) == RECORDS


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression_is_known_by_content_also_in_several_members(read, compress):
    data = CLEAN.encode("utf-16")
    assert read(compress(data[:33]) + compress(data[33:]), "named.txt") == RECORDS
    assert read(data, "not-really.gz") == RECORDS


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_truncated_archive_is_refused_wherever_it_was_cut(read, compress):
    packed = compress(CLEAN.encode())
    for size in range(10, len(packed)):
        with pytest.raises(InputError, match=r"in\.fa: the \w+ archive is truncated"):
            read(packed[:size])


def test_a_pipe_may_deliver_a_byte_at_a_time(tmp_path):
    def feed():
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            for byte in gzip.compress(CLEAN.encode()):
                pipe.write(bytes([byte]))

    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=feed, daemon=True).start()
    assert list(read_records(tmp_path / "pipe")) == RECORDS


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bz2.compress(CLEAN.encode()))))
    assert list(read_records("-")) == RECORDS


@pytest.mark.parametrize(
    "content", ["MKVLA\nAGIVG\n", "  1 mkvla agivg 10", "M K V L A A G I V G", "# note\nMKV-LAAGIVG"]
)
def test_a_bare_sequence_is_called_query_1(read, content):
    [(title, letters)] = read(content, role="query")
    assert (title, letters.upper()) == ("Query_1", b"MKVLAAGIVG")


@pytest.mark.parametrize("title", [">chr\n", ""])
def test_a_record_may_span_many_blocks(read, monkeypatch, title):
    monkeypatch.setattr(text, "BLOCK", 40)
    first, second = read(title + "ACGTT\n" * 50 + "G-G\n" + "CCA\n" * 50 + ">next\nTT\n")
    assert (first.letters, second) == (b"ACGTT" * 50 + b"GG" + b"CCA" * 50, ("next", b"TT"))


def test_a_long_sequence_above_the_first_title_is_a_record(read):
    assert read("ACGT" * 15 + "\n" + CLEAN) == [Record("Subject_1", b"ACGT" * 15), *RECORDS]


@pytest.mark.parametrize("kind", ["genbank", "embl"])
def test_flat_files_give_their_id_description_and_letters(read, kind):
    assert read(written(kind) * 2) == [Record("X1.1 a gene", b"ACGTTGCA" * 20)] * 2


def test_quality_and_description_lines_are_not_taken_for_letters(read):
    assert read("@r1 x\nACGU\n+\n>@II\n@r2\nGG\n+\n@I\n") == [Record("r1 x", b"ACGU"), Record("r2", b"GG")]
    assert read(">P1;one\nits description\nMKVLA*\n") == [Record("one its description", b"MKVLA")]


def test_strings_open_files_and_biopython_objects_are_sources():
    parsed = SeqIO.parse(io.StringIO(">a b\nACGT\n"), "fasta")
    sources = [CLEAN, "MKVLA", Seq("ACG"), SeqRecord(Seq("WW"), "id"), parsed, io.StringIO(">c\rAA")]
    expected = [("Query_3", b"MKVLA"), ("Query_4", b"ACG"), ("id", b"WW"), ("a b", b"ACGT"), ("c", b"AA")]
    assert list(read_records(sources)) == RECORDS + expected


def test_warnings_name_the_first_record_and_count_the_rest(read, caplog):
    assert len(read(">none\n>same\nAC\n>gapped\nA-C\n" * 1000)) == 2000
    empty, dropped, duplicate = caplog.messages
    assert re.search(r"in\.fa: record none is empty.* 999 more", empty)
    assert re.search(r"record same has the id of an earlier record.* 1,997 more", duplicate)
    assert re.search(r"record gapped .*dropped \(such as '-'\).* 999 more", dropped)


def test_an_empty_query_only_warns(read, caplog):
    assert read("", role="query") == []
    assert "the query is empty" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "holds no sequences"),
        (b">a\n>b\n", "only 2 empty"),
        (b"\x7fELF\x02\x01\x01\0\0\0", "line 1: binary"),
        (b">a\nACGT\n" * 30 + b"AC\0\0\0", "line 61: binary"),
        (b"title\n>a\n" + b"ACGT\n" * 30 + b"A\x02\x93", "line 33: binary"),
        (b"PK\x03\x04 etc", "zip archive"),
        (b"<html><body>404</body></html>", "an HTML page"),
        (b"\nthis is not a sequence file\n", "line 2: not FASTA"),
        (b"  A  C  G  T\nA  5 -4 -4 -4\n", "line 2: not FASTA"),
        (b"@r1\nACGT\n+\nIIII\n@r2\nACGT\n+\nII\n", "record 2: not valid FASTQ"),
        (written("genbank")[:-60], "record 1: not valid GenBank"),
    ],
)
@pytest.mark.parametrize("block", [text.BLOCK, 40])
def test_a_bad_file_is_refused_with_its_place_and_cause(read, content, cause, block, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", block)
    with pytest.raises(InputError, match=rf"in\.fa.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("source", "cause"), [("missing.fa", "No such file"), ("nosuchfile", "No such"), (7, "type int")]
)
def test_what_is_no_source_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        list(read_records(source))


def test_a_sequence_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_LENGTH", 14)
    with pytest.raises(InputError, match=r"A_B is longer than the limit of 14 letters"):
        read(CLEAN)


SAMPLES = [
    b"",
    b">P1;a\nb\nMK*\n",
    b"@r\nAC\n+\nII\n",
    *(sample.encode() for sample in (CLEAN, written("genbank"), written("embl"))),
    CLEAN.encode("utf-16"),
    *(compress(CLEAN.encode()) for compress in COMPRESSORS),
]


@settings(derandomize=True, database=None, max_examples=500, deadline=None)
@given(st.sampled_from(SAMPLES), st.integers(0, 500), st.integers(0, 30), st.binary() | st.text().map(str.encode))
def test_arbitrary_bytes_give_clean_records_or_one_line(sample, place, n_removed, noise):
    place %= len(sample) + 1
    try:
        records = list(read_records(io.BytesIO(sample[:place] + noise + sample[place + n_removed :])))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert all(record.title and re.fullmatch(rb"[A-Za-z*]+", record.letters) for record in records)


def test_nucleotides_are_told_from_proteins():
    assert all(map(looks_nucleotide, [b"ACGT", b"acguacgu", b"NNNNNNAC", b"GTGYCAGCMGCCGCGGTAA", b"ACGT" * 99_999]))
    assert not any(map(looks_nucleotide, [b"MKVLAAGIVG", b"GPAGAAGPAGNTGAPG", b"CATS", b"XXXX", b""]))


@settings(derandomize=True, database=None, max_examples=300, deadline=None)
@given(
    st.lists(
        st.sampled_from([">a b", ">", "", "MKV", "mkvlawq", "A" * 25, "A" * 30, "MK*", "*", "M K", "M-", "[", "\xe9"])
    )
)
def test_text_needs_repair_if_a_line_has_more_than_letters_or_may_end_a_title(lines):
    block = "".join(line + "\n" for line in lines)
    has_odd_line = not re.fullmatch(r"(>.*\n|[A-Za-z]*(\n|\*\n(?=>|\Z)))*", block)
    first_lines = re.findall(r"(?m)^>.*\n([^>\n]{1,24})\n(?=([^>\n]+))", block)
    may_be_wrapped = any(len(first) < len(second) for first, second in first_lines)
    assert count_plain_lines(block.encode()) == (0 if has_odd_line or may_be_wrapped else len(lines))


@pytest.mark.parametrize("as_nucleotides", [False, True])
def test_a_database_warns_of_the_same_strangers_as_queries_do(as_nucleotides, caplog):
    rng = random.Random(1)
    alphabets = "ACGT", "acgtn", "ACGT" * 4 + "RYX", "ACGT" * 4 + "LE", "ACDEFGHIKLMNPQRSTVWY", "XXXXE"
    sequences = ("".join(rng.choices(rng.choice(alphabets), k=rng.randint(1, 40))) for _ in range(2000))
    fasta = "".join(f">s{k}\n{letters}\n" for k, letters in enumerate(sequences))
    list(Vote(read_records(fasta)).checked("db", as_nucleotides))
    list(BlockVote(read_blocks(fasta, set())).checked_blocks("db", as_nucleotides))
    by_record, by_block = (message for message in caplog.messages if "looks like" in message)
    assert by_record == by_block
