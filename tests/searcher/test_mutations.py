"""Every parser of our own, on files that have been damaged at random. Each run ends in a result or in one line."""

import re
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from searcher.cli.main import run
from tests.samples import CUSTOM_MATRIX, PROTEINS, random_dna

N_MUTANTS = 20  # of each kind of file; raise it for a deeper look after changing a parser
ODD_WORDS = b"", b"0", b"-1", b"1e999", b"nan", b"9" * 25, b"9" * 5000, b"{", b"}", b'"', b"\xff", "\u0663".encode()
ODD_NUMBERS = 0, 1, 2**31 - 1, 2**31, 2**32 - 1
IDS = "gi|11|ref|NP_000011.1| one\x01sp|P12345|AB_HUMAN two", "pdb|1JLY|B three", "pat|US|RE33188|1 four", "abc five"


def mutant(content, rng):
    """One change of the kinds that disks, downloads and editors make."""
    at, size = rng.integers(len(content)), rng.integers(1, 40)
    words = list(re.finditer(rb"[\w.-]+", content))
    word = words[rng.integers(len(words))].span() if words else (at, at)
    changes = [
        ((at, at + 1), bytes([content[at] ^ 1 << rng.integers(8)])),
        ((at, at + 4), rng.bytes(4)),
        ((at, at + 4), struct.pack(">I", rng.choice(ODD_NUMBERS))),
        ((at, at + size), b""),
        ((at, at), content[at : at + size]),
        ((at, len(content)), b""),
        (word, ODD_WORDS[rng.integers(len(ODD_WORDS))]),
        (word, ODD_WORDS[rng.integers(len(ODD_WORDS))]),
    ]
    (start, end), new = changes[rng.integers(len(changes))]
    return content[:start] + new + content[end:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("mutations"), np.random.default_rng(1)
    proteins = [record.letters[:30].decode() for record in PROTEINS[:4]]
    genes = [random_dna(rng, 30 + k) + "NNRA" * k for k in range(4)]
    texts = {
        "prot": "".join(f">{title}\n{letters}\n" for title, letters in zip(IDS, proteins, strict=True)),
        "nucl": "".join(f">{title}\n{letters}\n" for title, letters in zip(IDS, genes, strict=True)),
        "query": f">query\n{proteins[0][:12]}\n",
        "alignment": f">query\n{proteins[0][:12]}\n>other\n{proteins[1][:5]}--{proteins[1][7:12]}\n",
        "table.csv": "id,sequence,note\n" + "".join(f"s{k},{letters},x\n" for k, letters in enumerate(proteins)),
        "matrix": CUSTOM_MATRIX.read_text(),
        "ids": "abc\nsp|P12345|AB_HUMAN\n1JLY_B\n",
        "taxa": "562\n9606\n",
        "map": "abc 562\nP12345 9606\n",
        "batch": "abc 2-9 minus\n1JLY\nP12345 4-\n",
        "some.pal": "TITLE t\nDBLIST prot\nFIRST_OID 1\nLAST_OID 4\nOIDLIST mask\nSEQIDLIST ids\nNSEQ 3\nLENGTH 90\n",
        "taxdb.btd": "Escherichia coli\tE. coli\tenterobacteria\tBacteria",
        ".ncbirc": "[BLAST]\nBLASTDB=elsewhere\n",
    }
    for name, text in texts.items():
        (path / name).write_text(text)
    (path / "mask").write_bytes(struct.pack(">I4B", 3, 0b11010000, 0, 0, 0))
    (path / "taxdb.bti").write_bytes(struct.pack(">8I", 0x8739, 1, 0, 0, 0, 0, 562, 0))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        patch.setenv("SEARCHER_STORE", str(path / "store"))
        for line in (
            "makeblastdb -in prot -dbtype prot -parse_seqids -taxid_map map",
            "makeblastdb -in nucl -dbtype nucl -parse_seqids -blastdb_version 4",
            "makedb prot --out packed",
            "blastdb_aliastool -seqid_file_in ids",
            "search alignment prot --msa --save-profile profile",
            "psiblast -in_msa alignment -db prot -out_pssm checkpoint",
        ):
            assert run(line.split()) == 0
    return path


class Reader(NamedTuple):
    files: str
    command: str


def _all_entries(database):
    return f"blastdbcmd -db {database} -entry all -outfmt %a,%i,%t,%T,%S,%s"


READERS = {
    "protein volume": Reader("prot.pin prot.psq", _all_entries("prot")),
    "nucleotide volume": Reader("nucl.nin nucl.nsq", _all_entries("nucl")),
    "headers": Reader("prot.phr", _all_entries("prot")),
    "alias": Reader("some.pal", _all_entries("some")),
    "mask": Reader("mask", _all_entries("some")),
    "names of taxa": Reader("taxdb.bti taxdb.btd", _all_entries("prot")),
    "configuration": Reader(".ncbirc", "blastdbcmd -db missing -info"),
    "packed database": Reader("packed", "search query packed --threads 1"),
    "ids": Reader("ids", "blastdb_aliastool -seqid_file_in ids -seqid_db prot -seqid_file_out /dev/null"),
    "binary ids": Reader("ids.bsl", "blastp -query query -db prot -seqidlist ids.bsl"),
    "taxids": Reader("taxa", "blastdbcmd -db prot -taxidlist taxa -no_taxid_expansion"),
    "map of taxids": Reader("map", "makeblastdb -in prot -dbtype prot -parse_seqids -taxid_map map -out mapped"),
    "batch of entries": Reader("batch", "blastdbcmd -db prot -entry_batch batch"),
    "checkpoint": Reader("checkpoint", "psiblast -in_pssm checkpoint -db prot"),
    "profile": Reader("profile", "search profile prot --threads 1"),
    "alignment": Reader("alignment", "search alignment prot --msa --threads 1"),
    "table of sequences": Reader("table.csv", "blastdbcmd -db table.csv -entry all"),
    "matrix": Reader("matrix", "search query ./prot --matrix matrix --ungapped --statistics none --threads 1"),
}


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_gives_a_result_or_one_line(cli, folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    reader, rng, n_refused = READERS[name], np.random.default_rng(zlib.crc32(name.encode())), 0
    for _ in range(N_MUTANTS):
        path = Path(rng.choice(reader.files.split()))
        whole = path.read_bytes()
        path.write_bytes(mutant(whole, rng))
        try:
            status, _, err = cli(*reader.command.split())
        finally:
            path.write_bytes(whole)
        errors = [line for line in err.splitlines() if line.startswith("searcher: error: ")]
        assert len(errors) == (status != 0)
        assert all(line.startswith("searcher: ") and len(line) < 500 for line in err.splitlines())
        assert "out of memory" not in err
        n_refused += len(errors)
    assert n_refused > 0
