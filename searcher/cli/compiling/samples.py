"""Small commands that together call every kernel, with every type of argument that a user's command can give it.

A kernel is compiled anew for each width of integer. So some of these have scores that need 16 or 32 bits.
"""

import contextlib
import io
import itertools
import os
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from Bio.Data.CodonTable import standard_dna_table

from calib.runtime.errors import SearcherError
from calib.scoring.alphabet import AMINO_ACIDS
from calib.scoring.named import named_matrix
from searcher.cli.main import run

_FILES = {
    "blastp": ("query.aa", "subjects.aa"),
    "blastn": ("query.nt", "subjects.nt"),
    "blastx": ("query.nt", "subjects.aa"),
    "tblastn": ("query.aa", "subjects.nt"),
    "tblastx": ("query.nt", "subjects.nt"),
}
_ALL_COLUMNS = "6,std,qseq,btop,qcovs,qcovus,stitle"  # a comma stands for a space within one argument
_INTERRUPTED = 130
_N_SUBJECTS = 1200  # enough for `--statistics fit`


def _write_inputs() -> None:
    rng = random.Random(1)
    codon_of = {residue: codon for codon, residue in standard_dna_table.forward_table.items()}

    def protein(length: int) -> str:
        return "".join(rng.choices(AMINO_ACIDS, k=length))

    def relative(letters: str, share: float) -> str:
        changed = "".join(protein(1) if rng.random() < share else letter for letter in letters)
        return changed[:50] + protein(2) + changed[50:]

    queries = [protein(150) + "Q" * 30, protein(400), protein(12)]
    relatives = [relative(query, share) for query in queries[:2] for share in (0.02, 0.1, 0.3, 0.5)]
    long_one = protein(3000) + relatives[1] + protein(3000) + relatives[2] + queries[1]
    with_intron = queries[1][:200] + protein(35) + queries[1][200:]
    subjects = [*queries, *relatives, long_one, with_intron, *(protein(60) for _ in range(_N_SUBJECTS))]
    for name, proteins in ("query", queries), ("subjects", subjects), ("few", subjects[:13]), ("long", [protein(7000)]):
        genes = ["".join(map(codon_of.__getitem__, letters)) + "N" for letters in proteins]
        for suffix, sequences in ("aa", proteins), ("nt", genes):
            Path(f"{name}.{suffix}").write_text("".join(f">s{k}\n{letters}\n" for k, letters in enumerate(sequences)))
    for factor in 30, 800:
        scores = factor * named_matrix("BLOSUM62").among(AMINO_ACIDS) + 1
        rows = (" ".join([letter, *map(str, row)]) for letter, row in zip(AMINO_ACIDS, scores.tolist(), strict=True))
        Path(f"times{factor}").write_text("\n".join([" ".join(AMINO_ACIDS), *rows, ""]))


def _searches() -> Iterator[str]:
    for program, (query, subjects) in _FILES.items():
        search = f"search {query} {subjects} --program {program} --evalue 0.01"
        yield f"{search} --max-hsps 0 --min-identity 80 --outfmt {_ALL_COLUMNS}"
        yield f"{search} --max-hsps 0 --seeded --outfmt 6"
        blast = f"{program} -query {query} -db few -outfmt {_ALL_COLUMNS}"
        yield f"{blast} -culling_limit 1"
        yield f"{blast} -seeded"
    for composition in "off", "rescale", "adjust":
        yield f"search query.aa packed.aa --composition {composition} --evalue 0.01"
    yield "search query.nt packed.nt --seeded"
    yield "search query.aa packed.aa --statistics fit"
    yield "search query.aa packed.aa --iterations 2 --save-msa saved.a3m"
    yield "search query.aa packed.aa --context"
    yield "search query.aa few.nt --iterations 2"
    for program in "blastx", "tblastn":
        search = f"search {' '.join(_FILES[program])} --program {program} --evalue 0.01 --frameshift 15"
        yield f"{search} --max-hsps 0 --min-identity 80 --outfmt {_ALL_COLUMNS},frameshift_positions"
        yield f"{search} --seeded"
    yield "search long.aa long.aa --outfmt 6"
    yield "search long.nt long.aa --seeded --outfmt 6"
    yield "tblastx -query query.nt -db few -seeded -sum_stats true"
    yield "tblastn -query query.aa -db few -seeded -sum_stats true"
    yield "blastp -query query.aa -db few -seg yes"
    yield "blastn -query query.nt -db few -seeded -task dc-megablast"


def _wide_scores() -> Iterator[str]:
    for factor in 30, 800:
        protein = f"--matrix times{factor} --gap-open {11 * factor} --gap-extend {factor}"
        dna = f"--reward {2 * factor + 1} --penalty {-3 * factor} --gap-open {5 * factor} --gap-extend {2 * factor}"
        for kind, scoring in ("aa", protein), ("nt", dna):
            yield f"calibrate {scoring} --method direct --precision 0.1 --length 100"
            yield f"calibrate {scoring} --precision 0.1"
            yield f"search query.{kind} packed.{kind} {scoring} --max-hsps 0 --evalue 0.01"
            yield f"search query.{kind} few.{kind} {scoring} --seeded"
        yield f"search query.aa few.aa {protein} --iterations 2"
        for files in "query.nt packed.aa", "query.aa packed.nt":
            yield f"search {files} {protein} --frameshift {12 * factor} --evalue 0.01"
    yield f"tail {protein} --length 8 --depth 3 --precision 0.25"


def _calibrations() -> Iterator[str]:
    yield "calibrate --precision 0.1"
    yield "calibrate --reward 3 --penalty -7 --gap-open 9 --gap-extend 4 --precision 0.1"  # has no shipped correction
    yield "calibrate --reward 1 --penalty -3 --method island --precision 0.1"
    for method in "direct", "censored", "declump":
        yield f"calibrate --method {method} --precision 0.1 --length 100"
    yield "calibrate --frameshift 20 --precision 0.1"
    yield "phase --reward 1 --penalty -3"
    yield "tail --length 8 --best 2 --depth 3 --precision 0.25"


def _databases() -> Iterator[str]:
    for suffix, kind in ("aa", "prot"), ("nt", "nucl"):
        yield f"makedb subjects.{suffix} --out packed.{suffix}"
        yield f"makeblastdb -in few.{suffix} -dbtype {kind} -parse_seqids -taxid 1 -out few"
        yield f"blastdbcmd -db few -dbtype {kind} -entry s1"


def run_samples(*, with_wide_scores: bool = True) -> None:
    """Takes over the process's store, so that nothing is left behind but kernels."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["SEARCHER_STORE"] = os.path.join(folder, "store")
        _write_inputs()
        wide_scores = _wide_scores() if with_wide_scores else ()
        for line in itertools.chain(_databases(), _calibrations(), _searches(), wide_scores):
            _run_quietly(line)


def _run_quietly(line: str) -> None:
    notices = io.StringIO()
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere), contextlib.redirect_stderr(notices):
        status = run([word.replace(",", " ") for word in line.split()])
    if status == _INTERRUPTED:
        raise KeyboardInterrupt
    if status:
        raise SearcherError(f"the sample `searcher {line}` failed: {notices.getvalue().splitlines()[-1]}")
