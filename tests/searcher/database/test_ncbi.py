"""NCBI's databases: our reader beside blastdbcmd, and BLAST+ on the files of our writer."""

import itertools
import json
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import searcher
from searcher.cli.main import run
from searcher.database.ncbi import seqids
from searcher.database.ncbi.id_lists import read_seqids
from searcher.database.opening import packed_of
from searcher.sequences.codes import decode
from tests.blast_plus import needs_blast, real
from tests.samples import DATABASE, QUERY, ROOT, random_dna, random_letters

IDS = [
    "gi|11|ref|XX_000011.1| first\x01gi|12|gb|AAC71217.2|NAME second\x01sp|P12345|AB_HUMAN third",
    *("tr|A0A024R161|A0A024R161_HUMAN unreviewed", "pir||S12345 named", "pat|US|RE33188|1 patent", "gnl|db|tag"),
    *("pdb|1JLY|B chain", "pdb|2ABC|AA long chain", "lcl|77 number", "abc " + "long title " * 30 + "end"),
    *("P69905 bare", "NC_000913.3 bare", "WP_012345678.1 bare", "AB123456.1 bare", "emb|CAA12345.1| the last"),
]
TAXIDS = "XX_000011.1 9606\nAAC71217.2 10090\nP12345 9606\nabc 562\n"
FIELDS = "%a %i %g %o %t %l %T %X %e"
COLUMNS = (
    "6 qseqid sseqid sacc saccver sallseqid sallacc sgi sallgi stitle salltitles staxid staxids ssciname sscinames "
    "scomname scomnames sblastname sblastnames sskingdom sskingdoms slen qstart sstart send score"
)
PROGRAM = {"prot": ["blastp", "-comp_based_stats", "0"], "nucl": ["blastn", "-dust", "no"]}
FORMS = list(itertools.product(PROGRAM, "45", ["plain", "parsed", "volumes"]))


def making(kind, version, form):
    line = ["makeblastdb", "-in", kind, "-dbtype", kind, "-blastdb_version", version, "-title", "a title"]
    line += ["-taxid", "7"] if form == "plain" else ["-parse_seqids", "-taxid_map", "taxids"]
    return line + ["-max_file_sz", "1KB"] * (form == "volumes")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Sequences of every length modulo 4 and with every letter, a taxonomy, and both programs' databases of them."""
    path, rng = tmp_path_factory.mktemp("ncbi"), np.random.default_rng(1)
    proteins = [random_letters(rng, 100 + k) for k in range(len(IDS))]
    genes = [random_dna(rng, 200 + k) for k in range(len(IDS))]
    proteins[2] += "BZXUOJ*"
    genes[2] += "RYKMSWBDHVNNNA"
    genes[3] = "N" + genes[3] + "N" * 5000 + "RRACGT"
    for kind, sequences in ("prot", proteins), ("nucl", genes):
        (path / kind).write_text("".join(f">{title}\n{text}\n" for title, text in zip(IDS, sequences, strict=True)))
        (path / f"{kind}.query").write_text("".join(f">q{k}\n{text[5:95]}\n" for k, text in enumerate(sequences)))
    (path / "taxids").write_text(TAXIDS)
    names = {
        562: "Escherichia coli\tE. coli\tenterobacteria\tBacteria",
        9606: "Homo sapiens\thuman\tprimates\tEukaryota",
    }
    names[10090] = "Mus musculus\thouse mouse\trodents\tEukaryota"
    offsets = np.cumsum([0, *map(len, names.values())])[:-1]
    words = [0x8739, len(names), 0, 0, 0, 0, *np.column_stack([list(names), offsets]).ravel()]
    (path / "taxdb.bti").write_bytes(np.array(words, ">u4").tobytes())
    (path / "taxdb.btd").write_text("".join(names.values()))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        for form in FORMS:
            assert run([*making(*form), "-out", "ours-" + "-".join(form), "-logfile", os.devnull]) == 0
            if shutil.which("makeblastdb"):
                real(*making(*form), "-out", "-".join(form))
    return path


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def searching(kind, *flags, outfmt=COLUMNS):
    return [*PROGRAM[kind], "-query", f"{kind}.query", "-evalue", "1e-20", "-outfmt", outfmt, *flags]


@needs_blast
@pytest.mark.parametrize("form", FORMS, ids="-".join)
def test_we_read_makeblastdbs_files_as_blast_does(cli, form):
    name = "-".join(form)
    for flags in ["-entry", "all"], ["-entry", "all", "-outfmt", FIELDS + " %S %L %B %K"], ["-info"]:
        assert cli("blastdbcmd", "-db", name, *flags).out == real("blastdbcmd", "-db", name, *flags)
    rows = real(*searching(form[0], "-db", name))
    assert cli(*searching(form[0], "-db", name)).out == rows
    assert rows.count("\n") == len(IDS)


@needs_blast
@pytest.mark.parametrize("form", FORMS, ids="-".join)
def test_blast_reads_our_files_as_it_does_makeblastdbs(form):
    kind, version, layout = form
    lines = [
        searching(kind),
        ["blastdbcmd", "-entry", "all"],
        ["blastdbcmd", "-entry", "all", "-outfmt", "%o %t %l %T"],
    ]
    if layout != "plain":
        lines.append(["blastdbcmd", "-entry", "abc,12,p12345,AAC71217,gnl|db|tag,1JLY_B,lcl|77", "-outfmt", FIELDS])
    if layout != "plain" and version == "5":
        lines += [searching(kind, "-taxids", "562,10090"), searching(kind, "-negative_taxids", "562")]
    for line in lines:
        assert real(*line, "-db", "ours-" + "-".join(form)) == real(*line, "-db", "-".join(form)) != ""
    assert Path(f"ours-{'-'.join(form)}.{kind[0]}al").exists() == (layout == "volumes")


@needs_blast
@pytest.mark.parametrize(
    "flags",
    [
        "-entry AAC71217,12,abc,p12345.1,missing,gnl|db|tag,ref|XX_000011.1|,1JLY_B -line_length 33",
        "-entry aac71217.2 -target_only",
        "-entry all -long_seqids",
        "-entry all -range 198-206",
        "-entry db:tag,abc -range 25- -strand minus",
        "-entry pir||S12345 -strand minus",
        "-entry abc -range 900-999",
        "-entry abc,P12345 -range 3-9 -strand minus -outfmt %s,%l%%",
        "-entry_batch batch",
        "-taxids 562,10090 -outfmt %a",
        "-taxids 10090 -target_only -outfmt %a,%T",
        "-entry 1jly,pdb|2ABC -outfmt %a",
    ],
)
def test_blastdbcmd_prints_what_ncbis_does(cli, flags):
    bad_ranges = "abc -4-18 minus\nabc 20-10\nabc 0-18\n"
    Path("batch").write_text(f"abc 2-5 minus\n\nP12345\n{bad_ranges}12 7-30\n1JLY_B minus\n1JLY\n")
    line = "blastdbcmd", "-db", "nucl-5-volumes", *flags.split()
    status, out, err = cli(*line)
    assert out == real(*line, check=False) != ""
    assert (status, "p12345.1, missing" in err) == ((1, True) if "missing" in flags else (0, False))
    assert err.count("takes a range") == (3 if "batch" in flags else 0)


@needs_blast
def test_a_folders_databases_are_listed_as_blastdbcmd_lists_them(cli, tmp_path):
    for name, form in ("a", FORMS[0]), ("in/b", FORMS[-1]):
        real(*making(*form), "-out", tmp_path / name)
    for flags in [], ["-recursive"], ["-recursive", "-remove_redundant_dbs", "-list_outfmt", "%f|%p|%t|%d|%l|%n|%v"]:
        line = "blastdbcmd", "-list", tmp_path, *flags
        assert sorted(cli(*line).out.splitlines()) == sorted(real(*line).splitlines()) != []


def test_blastdbcmd_reads_a_packed_database(cli, tmp_path):
    (tmp_path / "in").write_text(">a one\nACGTTGCARYAC\n>b\nGGGGAAAACCCCTT\n")
    cli("makedb", tmp_path / "in", "--out", tmp_path / "db")
    line = "blastdbcmd", "-db", tmp_path / "db"
    assert cli(*line, "-entry", "all").out == (tmp_path / "in").read_text()
    assert cli(*line, "-entry", "a", "-range", "7-11", "-strand", "minus").out == ">a:c11-7 one\nTRYTG\n"
    assert cli(*line, "-entry", "b", "-outfmt", "%a %o %l %T").out == "b 1 14 0\n"
    assert "\t2 sequences; 26 total bases\n" in cli(*line, "-info").out
    assert cli("blastdbcmd", "-list", tmp_path).out == f"{tmp_path}/db Nucleotide\n"
    assert [cli(*line, "-entry", "b", "-out", tmp_path / name).status for name in ("out", "out", "db")] == [0, 0, 2]


@needs_blast
@pytest.mark.parametrize(
    "alias",
    [
        'TITLE both\nDBLIST prot-4-volumes "prot-4-parsed" prot-4-parsed prot-4-plain',
        "# a range\nDBLIST prot-4-volumes\nFIRST_OID 3\nLAST_OID 11",
        "DBLIST prot-4-parsed\nOIDLIST mask\nNSEQ 5\nLENGTH 500",
        "DBLIST prot-5-volumes\nSEQIDLIST listed",
        "DBLIST prot-5-parsed\nTAXIDLIST taxa",
        "DBLIST prot-4-plain\nSTATS_NSEQ 1000\nSTATS_TOTLEN 300000",
    ],
)
def test_an_alias_is_honoured_as_in_blast(cli, alias):
    Path("alias.pal").write_text(alias + "\n")
    Path("listed").write_text("abc\nAAC71217.2\nP69905\n")
    Path("taxa").write_text("562\n10090\n")
    Path("mask").write_bytes(struct.pack(">I", len(IDS) - 1) + bytes([0b10100011, 0b00001000, 0, 0]))
    for flags in ["-entry", "all", "-outfmt", "%o %a %l"], ["-info"]:
        line = "blastdbcmd", "-db", "alias", *flags
        # BLAST+ lists an inner alias as a volume.
        assert cli(*line).out.partition("Volumes:")[0] == real(*line).partition("Volumes:")[0]
    line = *PROGRAM["prot"], "-query", "prot.query", "-db", "alias", "-evalue", 1e-20, "-outfmt", "6 sseqid evalue"
    ours, theirs = cli(*line).out.split(), real(*line).split()
    assert ours[::2] == theirs[::2] != []
    assert list(map(float, ours[1::2])) == pytest.approx(list(map(float, theirs[1::2])), rel=0.02, abs=0)


@needs_blast
def test_a_subset_keeps_only_the_definition_lines_of_its_members(cli, tmp_path, monkeypatch):
    def with_membership(title, *rest):
        bits = 2 if title in ("second", "chain") else 5
        return defline(title, *rest)[:-2] + bytes([0xA3, 0x80, 0x30, 0x80, 2, 1, bits]) + bytes(6)

    defline = seqids._defline
    monkeypatch.setattr(seqids, "_defline", with_membership)
    cli(*making("prot", "4", "parsed"), "-out", tmp_path / "all")
    (tmp_path / "mask").write_bytes(struct.pack(">I", len(IDS) - 1) + bytes([0b10000100, 0, 0, 0]))
    line = searching("prot", "-db", tmp_path / "some", outfmt="6 qseqid sallacc staxids")
    for mask in "OIDLIST mask", "":
        (tmp_path / "some.pal").write_text(f"DBLIST all\nMEMB_BIT 2\n{mask}\n")
        assert cli(*line).out == "q0\tAAC71217\t10090\nq5\t1JLY_B\t0\n"
        assert not mask or cli(*line).out == real(*line)


@needs_blast
@pytest.mark.parametrize(
    "flags",
    [
        *("-seqidlist ids", "-seqidlist ids.bsl", "-negative_seqidlist ids", "-seqidlist none"),
        *("-taxids 10090,562", "-taxidlist tax", "-negative_taxids 562", "-negative_taxidlist tax"),
    ],
)
def test_lists_of_ids_and_taxids_keep_what_blast_keeps(cli, flags):
    for name, text in ("ids", "AAC71217.2\nabc\n1JLY_B\n"), ("none", "nothing\n"), ("tax", "562\n"):
        Path(name).write_text(text)
    real("blastdb_aliastool", "-seqid_file_in", "ids", "-seqid_file_out", "ids.bsl")
    line = searching("nucl", "-db", "nucl-5-volumes", *flags.split(), outfmt="7 qseqid sallseqid staxids evalue")
    ours, theirs = ([row for row in out.splitlines() if "# BLASTN" not in row] for out in (cli(*line).out, real(*line)))
    assert [row.rpartition("\t")[0] or row for row in ours] == [row.rpartition("\t")[0] or row for row in theirs]
    evalues = [[float(row.split()[-1]) for row in rows if row[0] != "#"] for rows in (ours, theirs)]
    assert evalues[0] == pytest.approx(evalues[1], rel=0.02, abs=0)


@needs_blast
@pytest.mark.parametrize("subjects", ["-db nucl-5-parsed", "-db nucl-4-plain", "-subject unjoined"])
def test_reports_name_queries_and_subjects_as_blast_does(cli, subjects):
    Path("unjoined").write_text(Path("nucl").read_text().replace("\x01", " "))
    first, second = Path("nucl").read_text().split("\n")[1:4:2]
    Path("named").write_text(f">gi|55|gb|AB000055.2|NAME my query\n{first}\n>tr|Q00001|X_HUMAN other\n{second}\n")
    line = "blastn", "-query", "named", *subjects.split(), "-parse_deflines", "-evalue", 1e-20
    for flags, starts in (
        (["-outfmt", "7 qseqid qgi qacc qaccver sseqid saccver"], ("# Query", "gi|", "tr|")),
        (["-outfmt", 5], ("  <Hit_id", "  <Hit_def", "  <Hit_acc", "  <Iteration_query")),
        ([], ("Query=", ">")),
        (["-show_gis"], (">gi", " gi")),
    ):
        # BLAST+ wraps long titles.
        width = 1000 if "-outfmt" in flags else 50
        ours, theirs = (
            [row[:width].rstrip() for row in out.splitlines() if row.startswith(starts)]
            for out in (cli(*line, *flags).out, real(*line, *flags))
        )
        assert ours == theirs != []


@needs_blast
def test_a_gap_that_makeblastdb_keeps_stays_a_position(cli, tmp_path):
    protein = random_letters(np.random.default_rng(2), 80)
    (tmp_path / "gapped").write_text(f">gapped\nMK--W{protein}\n")
    real("makeblastdb", "-in", tmp_path / "gapped", "-dbtype", "prot", "-out", tmp_path / "db")
    assert cli("blastdbcmd", "-db", tmp_path / "db", "-entry", "all").out.startswith(">gapped\nMK--W")
    assert next(iter(searcher.search(protein, tmp_path / "db"))).subject_start == 6


def test_any_window_of_a_volume_is_that_part_of_the_sequence():
    texts, rng = Path("nucl").read_text().split("\n")[1::2], np.random.default_rng(3)
    subjects = packed_of(searcher.open_database("ours-nucl-5-volumes"))
    indices = rng.choice([0, 2, 3, 3, len(IDS) - 1], 300)
    starts, ends = np.sort(rng.integers(subjects.lengths(indices) + 1, size=(2, 300)), axis=0)
    letters, *spans = subjects.read(indices, starts, ends)
    assert [decode(letters[start:end]) for start, end in zip(*spans, strict=True)] == [
        texts[index][start:end] for index, start, end in zip(indices, starts, ends, strict=True)
    ]


@pytest.mark.parametrize("flags", [[], ["--composition", "adjust"], ["--seeded"], ["--background", "database"]])
def test_a_blast_database_and_its_packed_copy_give_the_bytes_of_their_fasta(cli, tmp_path, flags):
    cli("makeblastdb", "-in", DATABASE, "-dbtype", "prot", "-out", tmp_path / "db", "-max_file_sz", "50KB")
    assert cli("makedb", tmp_path / "db", "--out", tmp_path / "packed").status == 0
    flags = [*flags, "--ungapped"] if "database" in flags else flags  # which needs no calibration
    outputs = {
        cli("search", QUERY, database, *flags, "--outfmt", "6 std stitle btop adjusted_score").out
        for database in (DATABASE, tmp_path / "db", tmp_path / "db.pal", tmp_path / "packed")
    }
    assert len(outputs) == 1
    assert outputs.pop().count("RBFA_") > 20


def refusal(cli, *line):
    status, out, err = cli(*line)
    assert (status, out, err.count("\n")) == (1, "", 1)
    return err


@pytest.mark.parametrize(("kind", "suffix"), list(itertools.product(PROGRAM, ["in", "sq", "hr"])))
def test_a_truncated_or_missing_file_gets_one_line(cli, tmp_path, kind, suffix):
    cli(*making(kind, "5", "volumes"), "-out", tmp_path / "db")
    path = tmp_path / f"db.01.{kind[0]}{suffix}"
    whole = path.read_bytes()
    for content in b"", whole[:9], whole[:-4], whole[:-1], whole + b"\0":
        path.write_bytes(content)
        assert f"{path}: this file of a BLAST database is damaged" in refusal(
            cli, *searching(kind, "-db", tmp_path / "db")
        )
    path.unlink()
    assert "db.01" in refusal(cli, "search", f"{kind}.query", tmp_path / "db")


@pytest.mark.parametrize("kind", PROGRAM)
def test_damage_anywhere_is_our_error_or_leaves_sequences_that_can_be_read(cli, tmp_path, kind):
    cli(*making(kind, "4", "parsed"), "-out", tmp_path / "db")
    rng, n_refused = np.random.default_rng(4), 0
    for suffix in ["in", "sq", "hr"] * 20:
        path = tmp_path / f"db.{kind[0]}{suffix}"
        whole = path.read_bytes()
        at = rng.integers(len(whole) - 4)
        path.write_bytes(whole[:at] + rng.bytes(4) + whole[at + 4 :])
        status, out, err = cli("blastdbcmd", "-db", tmp_path / "db", "-entry", "all", "-outfmt", "%o %s")
        assert (status, err.count("\n")) == (1, 1) or len(set(out.split()[::2])) == len(IDS)
        n_refused += status
        path.write_bytes(whole)
    assert n_refused > 20


@pytest.mark.parametrize(
    ("alias", "cause"),
    [
        ("DBLIST ours-prot-5-parsed\nGILIST some.gil", "its filter GILIST is not supported"),
        ("DBLIST ours-prot-5-parsed\nTAXIDLIST some", "names the list some, which is not there"),
        ("DBLIST ours-prot-5-parsed\nOIDLIST nowhere", "cannot be read"),
        ("DBLIST ours-prot-5-parsed\nNSEQ many", "NSEQ cannot be 'many'"),
        ("DBLIST ours-prot-5-parsed absent", "lists absent, which is not there"),
        ("DBLIST circle", "lists itself"),
        ("TITLE nothing", "no DBLIST"),
    ],
)
def test_an_alias_that_cannot_be_honoured_gets_one_line(cli, alias, cause):
    Path("bad.pal").write_text(alias)
    Path("circle.pal").write_text("DBLIST bad")
    assert cause in refusal(cli, "search", "prot.query", "bad")


def test_a_database_is_neither_written_over_nor_read_as_the_other_kind(cli):
    for suffix in "pin", "psq", "pdb":
        assert cli("search", "prot.query", "prot", "--out", f"ours-prot-5-plain.{suffix}").status == 2
    assert "is a nucleotide database" in refusal(cli, *searching("prot", "-db", "ours-nucl-4-plain.nin"))


def test_a_damaged_binary_list_of_ids_is_refused(tmp_path):
    (tmp_path / "ids").write_bytes(b"\0" + struct.pack("<QQIBQ", 34, 2**60, 0, 0, 0) + b"\x03abc")
    with pytest.raises(searcher.InputError, match="damaged"):
        read_seqids(str(tmp_path / "ids"))


@pytest.mark.parametrize(
    ("text", "flags", "status", "cause"),
    [
        (">abc\nMKVLAWQ\n>ABC\nMKVLAWE", "-dbtype prot -parse_seqids", 1, "the id ABC occurs twice"),
        (f">{'x' * 51}\nMKVLAWQ", "-dbtype prot -parse_seqids", 1, "too long"),
        (">abc\nMKVLAWQEEFLLP", "-dbtype nucl", 1, "holds proteins"),
        ("", "-dbtype prot", 1, "holds no sequences"),
        (">abc\nMKVLAWQ", "-dbtype prot -parse_seqids -taxid_map prot", 1, "prot, line 1: expected an id and a taxid"),
        (">xyz\nMKVLAWQ", "-dbtype prot -parse_seqids -taxid_map taxids", 1, "none of the ids"),
        (">abc\nMKVLAWQ", "-dbtype prot -taxid_map taxids", 2, "needs -parse_seqids"),
        (">abc\nMKVLAWQ", "-dbtype prot -max_file_sz 9GB", 2, "below 4GiB"),
        (">abc\nMKVLAWQ", "", 2, "needs -dbtype"),
    ],
)
def test_a_failed_makeblastdb_leaves_the_old_database(cli, tmp_path, text, flags, status, cause):
    cli(*making("prot", "5", "plain"), "-out", tmp_path / "db")
    (tmp_path / "in").write_text(text)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = cli("makeblastdb", "-in", tmp_path / "in", "-out", tmp_path / "db", *flags.split())
    assert (outcome.status, cause in outcome.err) == (status, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_new_database_leaves_nothing_of_the_old_one(cli, tmp_path):
    cli(*making("prot", "5", "volumes"), "-out", tmp_path / "db")
    assert "added 14 sequences" in cli(*making("prot", "4", "plain"), "-out", tmp_path / "db").out
    assert sorted(os.listdir(tmp_path)) == ["db.phr", "db.pin", "db.pjs", "db.psq"]


def test_the_summary_in_json_lists_the_files_and_is_what_blastdbcmd_gives(cli, tmp_path):
    cli(*making("nucl", "5", "volumes"), "-out", tmp_path / "db")
    text = (tmp_path / "db.njs").read_text()
    summary, files = json.loads(text), sorted({*os.listdir(tmp_path)} - {"db.njs"})
    assert (summary["dbname"], summary["number-of-sequences"], summary["files"]) == ("db", len(IDS), files)
    assert summary["bytes-total"] == sum((tmp_path / name).stat().st_size for name in files)
    assert cli("blastdbcmd", "-db", tmp_path / "db", "-metadata").out == text


@needs_blast
def test_blast_finds_an_id_among_over_a_hundred_volumes_whatever_lmdbs_default_engine(tmp_path):
    (tmp_path / "in").write_text("".join(f">s{k}\nMKVLAWQ\n" for k in range(120)))
    line = "makeblastdb", "-in", tmp_path / "in", "-dbtype", "prot", "-parse_seqids", "-max_file_sz", "1B"
    environment = os.environ | {"LMDB_DEFAULT_LIB_VERSION": "1", "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-m", "searcher", *line], env=environment, check=True, capture_output=True)
    assert real("blastdbcmd", "-db", tmp_path / "in", "-entry", "s50,s119", "-outfmt", "%a %o") == "s50 50\ns119 119\n"


def test_a_structure_is_not_taken_for_an_old_databases_file(cli, tmp_path):
    (tmp_path / "1abc.pdb").write_text("HEADER    OXYGEN TRANSPORT\n")
    assert cli(*making("prot", "5", "plain"), "-out", tmp_path / "1abc").status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["HEADER    OXYGEN TRANSPORT\n"]
