"""Input that could be taken for something else: no titles, other formats, other notations."""

import bz2
import gzip
import io
import lzma
import tarfile
import textwrap
import threading
import warnings

import numpy as np
import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from Bio.SeqUtils import seq3

from calib.runtime.errors import InputError
from searcher.sequences import text
from searcher.sequences.reading import read_records
from tests.samples import DATABASE, QUERY, random_dna, random_letters
from tests.searcher.sequences.test_reading import COMPRESSORS, written

RNG = np.random.default_rng(1)
FIRST, SECOND = random_letters(RNG, 130), random_letters(RNG, 145)
GENE = random_dna(RNG, 250)
PEPTIDES = ["MYFQHSYRTQRIAN", "VDVSGDLQHCKIFVSVLA", "ILQKASGFIRF"]
PRIMERS = ["ATGAGCCCGGGCAAAGTTTTCT", "TTTCCTCGCCCACCAACTGC"]


def read(content):
    stream = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    return [(title, letters.decode()) for title, letters in read_records(stream)]


def sequences(content):
    return [letters for _, letters in read(content)]


def wrapped(letters, width=60):
    return textwrap.fill(letters, width) + "\n"


@pytest.mark.parametrize(
    "items",
    [
        PEPTIDES,
        PRIMERS,
        [PRIMERS[1], PRIMERS[0][:18]],
        ["SIINFEKLV", "GILGFVFTL", "NLVPMVATV"],
        [FIRST, SECOND],
        [SECOND, FIRST],
        [GENE[:150], GENE[50:200], GENE[100:]],
    ],
)
@pytest.mark.parametrize("layout", ["{}\n", "{}\r\n\r\n", '"{}",\n'])
@pytest.mark.parametrize("heading", ["", "Sequence\n", "peptide\n", "# from the freezer\n"])
def test_a_list_is_one_record_to_a_line(items, layout, heading, caplog):
    assert sequences(heading + "".join(map(layout.format, items))) == items
    assert f"read as {len(items)} sequences" in caplog.text


def test_blank_lines_part_wrapped_sequences():
    assert sequences(wrapped(FIRST) + "\n" + wrapped(SECOND)) == [FIRST, SECOND]


@pytest.mark.parametrize("width", [10, 23, 40, 60, 64, 70, 80, 100, 120])
def test_a_bare_sequence_at_an_even_width_stays_one(width, caplog):
    assert sequences(wrapped(GENE, width)) == [GENE]
    assert bool(caplog.text) == (not 50 <= width <= 80)


@pytest.mark.parametrize(
    "content",
    [
        wrapped(GENE).replace("\n", "\n\n"),
        "".join(f"{at + 1:9} {' '.join(textwrap.wrap(GENE[at : at + 60], 10))}\n" for at in range(0, 250, 60)),
        "".join(f"{at + 1}\t{GENE[at : at + 60]}\n" for at in range(0, 250, 60)),
        "".join(f"{GENE[at : at + 60]} {min(at + 60, 250)}\n" for at in range(0, 250, 60)),
        "".join(f"{GENE[at : at + 10]}\t{GENE[at + 10 : at + 20]}\n" for at in range(0, 250, 20)),
        "        10         20\n" + wrapped(GENE),
        wrapped(GENE[:178]) + wrapped(GENE[178:]),
        "ORIGIN\n" + "".join(f"{at + 1:9} {GENE[at : at + 60]}\n" for at in range(0, 250, 60)) + "//\n",
        f"1 {GENE[:50]}--\n53 {GENE[50:]}\n",
        GENE + " ; a note\n",
    ],
)
def test_numbers_groups_and_a_ragged_line_do_not_split_a_bare_sequence(content):
    assert read(content) == [("Query_1", GENE)]


@pytest.mark.parametrize("lines", [[PRIMERS[1]] * 3, [GENE[:60], GENE[:60], "", GENE[:60], GENE[:20]]])
def test_what_may_be_several_sequences_is_never_joined_in_silence(lines, caplog):
    assert sequences("\n".join(lines)) == ["".join(lines)]
    assert "joined into one sequence" in caplog.text


def test_a_long_bare_sequence_warns_of_a_short_line_in_a_later_block(caplog):
    chromosome = wrapped(GENE[:240]) * 5000
    assert (sequences(chromosome + "ACG\n"), caplog.text) == ([GENE[:240] * 5000 + "ACG"], "")
    read(chromosome + "ACG\n" + chromosome + "ACG\n")
    assert "unequal length" in caplog.text


@pytest.mark.parametrize("separator", ["\t", ",", ";", ", ", " "])
@pytest.mark.parametrize("heading", [[], [("ID", "SEQUENCE")], [("name", "aa_seq")], [("Gene", "Letters")]])
@pytest.mark.parametrize(
    "rows",
    [
        [("Q493T6", FIRST), ("Q7VQM2", SECOND)],
        [("HUMAN", FIRST), ("MOUSE", SECOND)],
        [("rbfA", PEPTIDES[0]), ("actin", PEPTIDES[1]), ("x", PEPTIDES[2])],
        [("1", PRIMERS[0].lower()), ("2", PRIMERS[1].lower())],
        [("p1", "PEPTIDE"), ("p2", "SAMPLER")],
        [("F1", PRIMERS[0])],
    ],
)
def test_a_table_gives_ids_and_sequences(rows, heading, separator):
    assert read("".join(separator.join(row) + "\n" for row in heading + rows)) == rows


@pytest.mark.parametrize(
    ("content", "titles"),
    [
        ("sequence,id\n{},F\n{},R\n", ["F", "R"]),
        ('My primers\n\n"id","sequence"\n"F, long","{}"\n,,\n"R","{}"\n', ["F, long", "R"]),
        ("name\tSequence (5'-3')\tTm\nF\t5'-{}-3'\t60.1\nR\t{}\t58\n", ["F 60.1", "R 58"]),
        (",id,sequence\n0,F,{}\n1,R,{}\n", ["F", "R"]),
        (",gene,sequence\n0,rbfA,{}\n1,lacI,{}\n", ["rbfA", "lacI"]),
        (",sequence\n0,{}\n1,{}\n", ["0", "1"]),
        ('"id"\t"seq"\n"1"\t"F"\t"{}"\n"2"\t"R"\t"{}"\n', ["F", "R"]),
        ("sequence;note;Name\n{};left end;F\n{};right end;R\n", ["F left end", "R right end"]),
        ("tax_id,Accession,sequence\n562,X1,{}\n562,X2,{}\n", ["X1 562", "X2 562"]),
        ("Tm,name,sequence\n(C),,(5'-3')\n60,F,{}\n58,R,{}\n", ["F 60", "R 58"]),
        ("name,ID,sequence\nleft,p1,{}\nright,p2,{}\n", ["p1 left", "p2 right"]),
        ("id,primer_name,sequence\n7,F,{}\n7,R,{}\n", ["F 7", "R 7"]),
        ("#Tm\tseq_id\tsequence\n60\tF\t{}\n58\tR\t{}\n", ["F 60", "R 58"]),
    ],
)
def test_a_table_may_have_other_columns(content, titles):
    assert read(content.format(*PRIMERS)) == list(zip(titles, PRIMERS, strict=True))


@pytest.mark.parametrize("kind", ["stockholm", "clustal", "nexus", "phylip", "phylip-relaxed", "phylip-sequential"])
def test_an_alignment_gives_its_rows_without_gaps(kind):
    names = ["a_long_name_1", "b"] if kind == "phylip-relaxed" else ["TENLETTERS", "b"]
    rows = FIRST[:50] + "-" * 15 + FIRST[50:], SECOND
    aligned = [
        SeqRecord(Seq(row), name, description="", annotations={"molecule_type": "protein"})
        for name, row in zip(names, rows, strict=True)
    ]
    file = io.StringIO()
    SeqIO.write(aligned, file, kind)
    assert read(file.getvalue()) == list(zip(names, [FIRST, SECOND], strict=True))
    with pytest.raises(InputError, match="not valid"):
        read(file.getvalue()[:-25])


def test_a3m_keeps_insertions_and_leaves_out_what_is_no_sequence():
    content = "#10\t1\n>ss_pred\nCCHHH\n>q\nMKVLA\n>hit\nM-VggLA\n\0>next\nWW\n\0"
    assert read(content) == [("q", "MKVLA"), ("hit", "MVggLA"), ("next", "WW")]


@pytest.mark.parametrize("n_features", [1, 40_000])
@pytest.mark.parametrize("header", ["##gff-version 3\n", ""])
def test_gff3_reads_the_same_at_any_size(header, n_features, caplog):
    annotation = header + "chr\t.\tgene\t1\t250\t.\t+\t.\tID=g1\n" * n_features
    assert (read(f"{annotation}##FASTA\n>chr\n{wrapped(GENE)}"), caplog.text) == ([("chr", GENE)], "")
    with pytest.raises(InputError, match="no FASTA section"):
        read(annotation)


def tarred(content):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        member = tarfile.TarInfo("a.fa")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"<html><body><pre>\n>q\n{FIRST}\n</pre>", "an HTML page"),
        ("<!DOCTYPE html>\n<style>\n@media print {}\n", "an HTML page"),
        (f">s\nLength=117\n\n Score = 133 bits (335),  Expect = 1e-44\n\nQuery  1  {FIRST}  130\n", "a BLAST report"),
        (tarred(b">a\nACGT\n"), "a tar archive"),
        (gzip.compress(tarred(b">a\nACGT\n")), "a tar archive"),
        ("P04637\nQ9Y6K9\n", "a list of accessions"),
        ("Accession\nNM_000546.6\nENSMUSG00000059552\n", "a list of accessions"),
        ("P53_HUMAN, RBFA_BLOPB", "a list of accessions"),
        (f"#MEGA\n#human\n{FIRST}\n#mouse\n{SECOND}\n", "a MEGA file"),
        (f"seq1\n{FIRST}\nseq2\n{SECOND}\n", "line 1: 'seq1' looks like a name"),
        ("pair1,{0},{1}\npair2,{1},{0}\n".format(*PRIMERS), "columns 2 and 3 both hold sequences"),
        (f"a1,{FIRST}\na2,{SECOND}\na3,#N/A\n", "line 3: expected one sequence"),
        ("name,city\nalice,paris\nbob,rome\n", "not FASTA"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_holds_no_sequences_is_refused_by_name(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("outfmt", [0, 5, 6, 7])
def test_our_own_reports_are_refused(cli, outfmt):
    with pytest.raises(InputError, match="a BLAST report"):
        read(cli("search", QUERY, DATABASE, "--outfmt", outfmt).out)


@pytest.mark.parametrize("title", [">q\n", "", ">a\nMK\n>q\n"])
@pytest.mark.parametrize(
    "spell", ["".join, " ".join, "-".join, lambda codes: " ".join(codes).upper(), lambda codes: "".join(codes).upper()]
)
def test_three_letter_codes_are_one_residue_each(title, spell, caplog):
    content = title + wrapped(spell([seq3(letter) for letter in FIRST])) + ">z\nMK\n>y\nMK\n" * (">a" in title)
    assert FIRST in sequences(content)
    assert "three-letter codes" in caplog.text


@pytest.mark.parametrize(
    ("written_as", "letters"),
    [
        ("H-Tyr-Gly-Gly-Phe-Nle-OH", "YGGFX"),
        ("Ac-SIINFEKL-NH2", "SIINFEKL"),
        ("ALAALAALAALA", "ALAALAALAALA"),
        ("METSERKLVAAG", "METSERKLVAAG"),
        ("5'-GGWACIGGRTG-3'", "GGWACIGGRTG"),
        ("5\N{PRIME} acg tta 3\N{PRIME}", "acgtta"),
        ("3'-AACCG-5'", "GCCAA"),
        ("/5Phos/ACGTTGCA/3BHQ_1/", "ACGTTGCA"),
        ("A*C*G*TCAGGGTGTAGT", "ACGTCAGGGTGTAGT"),
        ("MKV*LAAGIVGLLWQ*", "MKV*LAAGIVGLLWQ*"),
    ],
)
def test_peptides_and_oligos_as_suppliers_write_them(written_as, letters):
    assert sequences(f">q\n{written_as}\n") == [letters]


@pytest.mark.parametrize("title", [">q\n", ""])
@pytest.mark.parametrize("mark", "#;")
def test_a_mark_between_letters_loses_none_of_them(title, mark, caplog):
    assert sequences(title + wrapped(FIRST[:70] + mark + FIRST[70:])) == [FIRST]
    assert "between letters" in caplog.text
    assert sequences(f"{title}{FIRST[:20]}{mark}{FIRST[20:]}") == [FIRST]


@pytest.mark.parametrize("line", ["MKVLA;note", "MKVLA #AGIVG", "MKVLA\n;AGIVGLLWQKDE"])
def test_a_comment_that_may_be_letters_gets_a_warning(line, caplog):
    assert sequences(f">q\n{line}\n") == ["MKVLA"]
    assert "taken for a comment" in caplog.text


@pytest.mark.parametrize(
    "rest", ["pennsylvanicus (strain BPEN) GN=rbfA", "sapiens]", "subunit alpha, partial", "PE=3 SV=1"]
)
@pytest.mark.parametrize("block", [text.BLOCK, 160])
def test_a_wrapped_title_is_joined(rest, block, monkeypatch, caplog):
    monkeypatch.setattr(text, "BLOCK", block)
    records = read(f">a\n{wrapped(SECOND)}>b factor\n{rest}\n{wrapped(FIRST)}>c\nMK\n")
    assert records == [("a", SECOND), (f"b factor {rest}", FIRST), ("c", "MK")]
    assert "line 6: text under a title" in caplog.text


@pytest.mark.parametrize("rest", ["protein", "PRECURSOR", "BINDING FACTOR"])
def test_a_wrapped_title_that_could_be_letters_gets_a_warning(rest, caplog):
    read(f">a\nMK\n>b factor\n{rest}\n{wrapped(FIRST)}>c\nMK\n")
    assert "line 4: what may be the end of a wrapped title" in caplog.text


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress, gzip.compress])
@pytest.mark.parametrize("n_padding", [4, 100_000])
def test_padding_between_members_hides_none(compress, n_padding):
    padding = bytes(n_padding)
    assert sequences(compress(b">a\nMKV\n") + padding + compress(b">b\nWW\n") + padding) == ["MKV", "WW"]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_damage_to_a_later_member_is_never_a_shorter_file(compress):
    first, second = compress(b">a\nMKV\n"), compress(b">b\nWW\n")
    for damaged in b"?" + second[1:], second[:3] + b"????" + second[7:], second[:1], second[:-5]:
        with pytest.raises(InputError, match="truncated or damaged"):
            read(first + damaged)


def test_faults_are_found_among_the_plain_records_of_a_block(caplog):
    plain = "".join(f">s{n}\n{wrapped(FIRST)}" for n in range(50))
    records = read(f"{plain}>#1 clone\nMK\n> \nMK\n>s7\nMK\n>last\nMK\n")
    assert [title for title, _ in records[49:]] == ["s49", "#1 clone", "Query_52", "s7", "last"]
    assert "record #1 has an id that begins with '#'" in caplog.text
    assert "record s7 has the id of an earlier record" in caplog.text
    with pytest.raises(InputError, match="line 202: binary"):
        read(f"{plain}>last\nM\x02K\n")


def test_parsing_leaves_the_warnings_of_other_threads_alone():
    is_parsing, may_go_on = threading.Event(), threading.Event()

    class Slow(io.StringIO):
        def read(self, size=-1):
            if self.tell():
                is_parsing.set()
                may_go_on.wait(10)
            return super().read(size)

    read(written("genbank"))  # Importing Biopython adds filters of its own.
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        thread = threading.Thread(target=lambda: list(read_records(Slow(written("genbank")))))
        thread.start()
        assert is_parsing.wait(10)
        warnings.warn("the user's own", stacklevel=1)
        may_go_on.set()
        thread.join()
        assert warnings.filters == before
    assert [str(warning.message) for warning in shown] == ["the user's own"]


@pytest.mark.parametrize("heading", ["ID\tSEQUENCE", "id;sequence", '"name","seq"'])
def test_a_table_with_no_rows_is_empty(heading):
    assert read(heading) == []


def test_three_letter_codes_with_a_mistake_get_a_warning(caplog):
    read(">q\nMetTyrPheGlHisSerTyr\n")
    assert "three-letter codes with a mistake" in caplog.text


def test_peptides_on_one_line_are_not_joined_in_silence(caplog):
    read(" ".join(PEPTIDES))
    assert "3 words are joined" in caplog.text


def test_a_patent_listing_is_one_sequence():
    assert sequences("Met Tyr Phe Gln His\n1               5\nSer Tyr\n") == ["MYFQHSY"]


@pytest.mark.parametrize("program", ["CLUSTAL O(1.2.4)", "MAFFT (v7)"])
def test_clustal_from_any_program_and_with_a_trimmed_consensus(program):
    block = "a   MKVLA\nb   MRVIG\n    *:*\n"
    content = f"{program} multiple sequence alignment\n\n\n{block}\n{block}"
    assert read(content) == [("a", "MKVLAMKVLA"), ("b", "MRVIGMRVIG")]
