"""Searches whose output under release 0.1.0 is stored in outputs/, and the inputs that they read."""

import itertools
import random

from Bio.Data.CodonTable import standard_dna_table
from Bio.Seq import reverse_complement

from tests.samples import CUSTOM_MATRIX, PROTEINS, write_fasta

PROGRAMS = {
    "blastp": ("proteins.query", "proteins"),
    "blastn": ("genes.query", "genes"),
    "blastx": ("genes.query", "proteins"),
    "tblastn": ("proteins.query", "genes"),
}
COLUMNS = "6 qseqid sseqid qstart qend sstart send frames score adjusted_score evalue bitscore nident positive gapopen"
REPEAT = "GPPGPAGPPGERGAPGPPGPPGAPGPQGPPGPPGEPGPP" * 2 + "Q" * 25


def write_inputs(folder):
    """Only `random()` is drawn, since Python keeps its stream the same in every version."""
    draw = random.Random(1).random
    codons = {}
    for codon, residue in sorted(standard_dna_table.forward_table.items()):
        codons.setdefault(residue, []).append(codon)

    def gene(protein):
        choices = (codons.get(residue, ["NNN"]) for residue in protein.upper())
        bases = "".join(options[int(draw() ** 3 * len(options))] for options in choices)
        bases = "ACGTA"[: int(5 * draw())] + bases + "TAACA"
        return reverse_complement(bases) if draw() < 0.5 else bases

    whole = [record.letters.decode() for record in PROTEINS]
    queries = [whole[0], whole[60][:200], whole[130][:90] + REPEAT, whole[7][:40].lower() + whole[7][40:150]]
    # Pieces make the subjects many enough for `--statistics fit`.
    pieces = [letters[::-1][at : at + 70] for letters in whole for at in range(0, min(len(letters), 400) - 69, 55)]
    subjects = [*(letters[:600] for letters in whole), queries[2], REPEAT + whole[9][:80], whole[0] * 3, *pieces]
    for name, proteins in (".query", queries), ("", subjects):
        for kind, sequences in ("proteins", proteins), ("genes", map(gene, proteins)):
            entries = [(f"{'q' if name else 's'}{k}", letters.encode()) for k, letters in enumerate(sequences)]
            write_fasta(folder / f"{kind}{name}", entries)


def _native(program, *flags, outfmt=COLUMNS):
    return ["search", *PROGRAMS[program], "--program", program, "--max-target-seqs", "12", "--outfmt", outfmt, *flags]


def _blast(program, *flags, outfmt=COLUMNS):
    query, subject = PROGRAMS[program]
    return [program, "-query", query, "-subject", subject, "-max_target_seqs", "12", "-outfmt", outfmt, *flags]


def _cases():
    modes = itertools.product(PROGRAMS, ["auto", "off", "rescale", "adjust"], ["calibrated", "fit", "none"])
    for program, composition, statistics in modes:
        flags = "--composition", composition, "--statistics", statistics
        yield f"search-{program}-{composition}-{statistics}", _native(program, *flags)
    for program, mode in itertools.product(["blastp", "blastx", "tblastn"], "0123"):
        yield f"{program}-{mode}", _blast(program, "-comp_based_stats", mode)
    for task in "megablast", "blastn", "blastn-short":
        yield f"blastn-{task}", _blast("blastn", "-task", task, "-evalue", "0.1")
    for program in PROGRAMS:
        flags = "--max-hsps", "0", "--mask-lowercase", "--evalue", "0.1"
        yield f"search-{program}-all-hsps", _native(program, *flags, outfmt="6 std sum_evalue qcovs qcovus btop")
    yield "search-custom-matrix", _native("blastp", "--matrix", str(CUSTOM_MATRIX), "--no-mask")
    yield "search-ungapped", _native("blastp", "--ungapped")
    yield "blastp-seg", _blast("blastp", "-seg", "yes", "-matrix", "PAM70")
    for outfmt in "0", "5", "7", "10", "json":
        yield f"format-{outfmt}", _native("blastx", "--max-target-seqs", "2", outfmt=outfmt)


CASES = dict(_cases())
