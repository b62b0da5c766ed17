"""Each recipe of the manual runs in a shell, and gives what it is for."""

import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from Bio.Seq import reverse_complement

from tests.samples import CUSTOM_MATRIX, PROTEINS, QUERY, ROOT, gene_of, random_dna, records, write_fasta

RECIPES = dict(re.findall(r"(?ms)^## ([^\n]*)\n.*?```sh\n(.*?)```", (ROOT / "docs/recipes.md").read_text()))
OTHER_BASE = dict(zip("ACGT", "CGTA", strict=True))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(QUERY, "query.fasta")
    write_fasta(Path("proteome.fasta"), PROTEINS[::2])
    write_fasta(Path("other.fasta"), PROTEINS[1::2])


def follow(name):
    command = f'searcher() {{ {shlex.quote(sys.executable)} -m searcher "$@"; }}\n'
    subprocess.run(["sh", "-ec", command + RECIPES[name]], check=True, env=os.environ | {"PYTHONPATH": str(ROOT)})


def rows(name):
    return [line.split("\t") for line in Path(name).read_text().splitlines()]


def test_every_recipe_has_a_test():
    assert sorted(re.findall(r'follow\("(.*)"\)', Path(__file__).read_text())) == sorted(RECIPES)


def primer_sites(primers, genome):
    write_fasta(Path("primers.fasta"), records(primers, "p"))
    write_fasta(Path("genome.fasta"), records([genome]))
    follow("Primers and guides against a genome")
    return rows("sites.tsv")


def test_primers():
    rng = np.random.default_rng(1)
    primer, (a, b, c, d) = "GATTACACCGTGAGCTTGCA", (random_dna(rng, 30_000) for _ in range(4))
    worn = primer[:6] + "T" + primer[7:13] + "A" + primer[14:]
    sites = primer_sites([primer], a + primer + b + reverse_complement(primer) + c + worn + d)
    expected = [["30001", "30020", "plus", "0"], ["60040", "60021", "minus", "0"], ["90041", "90060", "plus", "2"]]
    assert sorted(row[2:6] for row in sites) == expected

    # Wherever three mismatches fall, the site is listed.
    placements = list(itertools.combinations(range(len(primer)), 3))
    changed = ["".join(OTHER_BASE[base] if k in at else base for k, base in enumerate(primer)) for at in placements]
    sites = primer_sites(changed, a[:2000] + primer + b[:2000])
    assert len({row[0] for row in sites if 2000 < int(row[2]) < 2010}) == len(placements)


def test_peptides():
    write_fasta(Path("peptides.fasta"), [(title, letters[30:39]) for title, letters in PROTEINS[:40:8]])
    follow("Peptides")
    assert {row[0] for row in rows("peptides.tsv") if row[0] == row[1] and float(row[10]) < 0.01} == {
        title.split()[0] for title, _ in PROTEINS[:40:8]
    }


def test_reciprocal_best_hits():
    def gene(identifier):
        return identifier.split("|")[2].split("_")[0]

    follow("Reciprocal best hits of two proteomes")
    pairs = rows("reciprocal.tsv")
    assert len({a for a, _ in pairs}) == len({b for _, b in pairs}) == len(pairs) > 30
    assert sum(gene(a) == gene(b) for a, b in pairs) > 0.9 * len(pairs)


def test_long_reads_and_pseudogenes():
    rng = np.random.default_rng(1)
    proteins = [record for record in PROTEINS[::100] if len(record.letters) > 100][:3]
    names = [title.split()[0] for title, _ in proteins]
    intact, shifted, stopped = (gene_of(rng, letters.decode()) for _, letters in proteins)
    genes = shifted[:150] + shifted[151:], reverse_complement(stopped[:150] + "TAA" + stopped[153:]), intact
    write_fasta(Path("proteome.fasta"), proteins)
    write_fasta(Path("genome.fasta"), records(["".join(random_dna(rng, 1000) + gene for gene in genes)]))
    write_fasta(Path("reads.fasta"), records(["".join(base for k, base in enumerate(intact, 1) if k % 70)]))
    follow("Long reads and pseudogenes")
    (read,) = rows("reads.tsv")
    assert read[1] == names[0]
    assert int(read[-1]) == pytest.approx(len(intact) // 70, abs=1)
    assert [(row[0], row[5]) for row in rows("broken.tsv")] == [(names[1], "1"), (names[2], "0")]
    assert int(rows("broken.tsv")[0][6]) == pytest.approx(1150, abs=6)


@pytest.mark.skipif(not shutil.which("makeblastdb"), reason="needs BLAST+")
def test_a_database_of_ncbis():
    write_fasta(Path("all.fasta"), PROTEINS)
    flags = "-in all.fasta -dbtype prot -parse_seqids -taxid 2 -out swissprot"
    subprocess.run(["makeblastdb", *flags.split()], check=True)
    Path("all.fasta").unlink()
    follow("A downloaded NCBI database")
    assert [rows("swissprot.tsv")[0][k] for k in (1, 3)] == ["Q7VQM2", "2"]
    assert Path("best.fasta").read_text().startswith(">Q7VQM2")


def test_a_pipeline():
    steps = "makeblastdb -in proteome.fasta -dbtype prot -out p && blastp -query query.fasta -db p -outfmt 7 -out hits"
    Path("pipeline.sh").write_text(steps)
    follow("A pipeline through the shims")
    assert "searcher" in rows("hits")[0][0]
    assert "RBFA" in rows("hits")[5][1]


def test_distant_relatives():
    follow("Distant relatives")
    assert {row[1] for row in rows("first.tsv")} == {
        title.split()[0] for title, _ in PROTEINS[::2] if "|RBFA_" in title
    }
    family = {title.split()[0] for title, _ in PROTEINS[1::2] if "|RBFA_" in title}
    assert {row[1] for row in rows("relatives.tsv")} == family != set()
    assert "round 2" in Path("family.html").read_text()


def test_a_new_matrix():
    shutil.copy(CUSTOM_MATRIX, "custom.mat")
    follow("A new matrix")
    assert Path("calibration.png").read_bytes().startswith(b"\x89PNG")
    assert "Verdict:" in Path("audit.txt").read_text()
    assert "RBFA" in rows("custom.tsv")[0][1]
