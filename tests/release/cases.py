"""The commands whose output is stored in outputs/, and the inputs that they read."""

import itertools
import random
import shutil

from Bio.Data.CodonTable import standard_dna_table
from Bio.Seq import reverse_complement

from tests.samples import CUSTOM_MATRIX, PROTEINS, ROOT, write_fasta

PROGRAMS = {
    "blastp": ("proteins.query", "proteins"),
    "blastn": ("genes.query", "genes"),
    "blastx": ("genes.query", "proteins"),
    "tblastn": ("proteins.query", "genes"),
    "tblastx": ("genes.query", "genes"),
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
    for name, proteins in (".query", queries), ("", subjects), (".few", subjects[:70]):
        for kind, sequences in ("proteins", proteins), ("genes", map(gene, proteins)):
            entries = [
                (f"{'q' if name == '.query' else 's'}{k}", letters.encode()) for k, letters in enumerate(sequences)
            ]
            write_fasta(folder / f"{kind}{name}", entries)

    # A subject long enough to be scanned in windows, with two copies of a gene.
    write_fasta(folder / "genome", [("chromosome", "".join(map(gene, [*whole[:200], whole[0]])).encode())])
    write_fasta(folder / "peptides", [(f"p{k}", whole[k][20 : 28 + 5 * k].encode()) for k in range(4)])
    rows = ["".join(a if draw() < 0.6 else b for a, b in zip(whole[0], whole[k] * 9, strict=False)) for k in range(4)]
    write_fasta(folder / "alignment", [(f"row{k}", letters.encode()) for k, letters in enumerate(rows)])
    # In these, one base in 140 is lost and one is doubled.
    copies = {0: 0, 1: 2}
    genes = [gene(protein) for protein in (*queries, *whole[:150:3])]
    reads = ["".join(base * copies.get(int(140 * draw()), 1) for base in bases) for bases in genes]
    write_fasta(folder / "reads.query", [(f"q{k}", bases.encode()) for k, bases in enumerate(reads[: len(queries)])])
    write_fasta(folder / "reads", [(f"s{k}", bases.encode()) for k, bases in enumerate(reads)])
    shutil.copy(CUSTOM_MATRIX, folder)
    shutil.copy(ROOT / "tests" / "fixtures" / "profile-1.txt", folder)


def _native(program, *flags, outfmt=COLUMNS, files=None):
    files = files or PROGRAMS[program]
    return ["search", *files, "--program", program, "--max-target-seqs", "12", "--outfmt", outfmt, *flags]


def _blast(program, *flags, outfmt=COLUMNS, files=None):
    query, subject = files or PROGRAMS[program]
    return [program, "-query", query, "-subject", subject, "-max_target_seqs", "12", "-outfmt", outfmt, *flags]


def _native_searches():
    modes = itertools.product(PROGRAMS, ["auto", "off", "rescale", "adjust"], ["calibrated", "fit", "none"])
    for program, composition, statistics in modes:
        flags = "--composition", composition, "--statistics", statistics
        query, subject = PROGRAMS[program]
        # Without statistics every pair is a candidate, so fewer subjects keep the test quick.
        files = query, f"{subject}.few" if statistics == "none" else subject
        yield f"search-{program}-{composition}-{statistics}", _native(program, *flags, files=files)
    for program, (query, subject) in PROGRAMS.items():
        flags = "--max-hsps", "0", "--mask-lowercase", "--evalue", "0.1"
        yield f"search-{program}-all-hsps", _native(program, *flags, outfmt="6 std sum_evalue qcovs qcovus btop")
        yield f"search-{program}-filters", _native(program, "--min-identity", "60", "--min-query-coverage", "20")
        yield f"search-{program}-seeded", _native(program, "--seeded")
        yield f"search-{program}-seeded-all-hsps", _native(program, "--seeded", "--max-hsps", "0", "--evalue", "0.1")
        if subject == "genes":
            yield f"search-{program}-genome", _native(program, files=(query, "genome"))
            flags = "--seeded", "--max-hsps", "0", "--evalue", "0.1"
            yield f"search-{program}-genome-seeded", _native(program, *flags, files=(query, "genome"))
        if program != "tblastx":
            yield f"search-{program}-defaults", ["search", query, subject, "--outfmt", "6"]
    for program in "blastp", "blastx", "tblastn":
        yield f"search-{program}-tail", _native(program, "--statistics", "tail")
    yield "search-peptides", _native("blastp", files=("peptides", "proteins"))
    yield "search-custom-matrix", _native("blastp", "--matrix", "custom.mat", "--no-mask")
    yield "search-ungapped", _native("blastp", "--ungapped")
    yield "search-part-of-a-database", _native("blastp", "--dbsize", "9000000", "--dbseqs", "30000")


def _frameshift_searches():
    columns = f"{COLUMNS} frameshifts frameshift_positions"
    variants = {
        **{composition: ("--composition", composition) for composition in ("auto", "off", "rescale", "adjust")},
        "fit": ("--statistics", "fit"),
        "seeded-all-hsps": ("--seeded", "--max-hsps", "0", "--evalue", "0.1", "--mask-lowercase"),
    }
    for program, files in ("blastx", ("reads.query", "proteins")), ("tblastn", ("proteins.query", "reads")):
        for name, flags in variants.items():
            yield (
                f"frameshift-{program}-{name}",
                _native(program, "--frameshift", "15", *flags, outfmt=columns, files=files),
            )
    flags = "--frameshift", "15", "--max-target-seqs", "1"
    for outfmt in "0", "json":
        yield f"frameshift-format-{outfmt}", _native("blastx", *flags, outfmt=outfmt, files=("reads.query", "proteins"))


def _profile_searches():
    for program, composition in itertools.product(["blastp", "tblastn"], ["auto", "off", "rescale", "adjust"]):
        yield f"iterated-{program}-{composition}", _native(program, "--iterations", "3", "--composition", composition)
    for program in "blastp", "tblastn":
        yield f"context-{program}", _native(program, "--context")
    yield (
        "context-iterated-report",
        _native("blastp", "--context", "--iterations", "2", "--max-target-seqs", "2", outfmt="0"),
    )
    yield "iterated-report", _native("blastp", "--iterations", "2", "--max-target-seqs", "2", outfmt="0")
    saving = "--msa", "--save-msa", "written.a3m", "--save-profile", "written.profile"
    yield "iterated-alignment", _native("blastp", *saving, files=("alignment", "proteins"))
    yield "iterated-profile", _native("blastp", files=("profile-1.txt", "proteins"))
    rounds = "-num_iterations", "3", "-out_ascii_pssm", "written.pssm"
    yield "psiblast", _blast("psiblast", *rounds, files=("alignment", "proteins"))
    yield "psiblast-alignment", ["psiblast", "-in_msa", "alignment", "-subject", "proteins", "-outfmt", "7"]


def _blast_searches():
    for program, mode in itertools.product(["blastp", "blastx", "tblastn"], "0123"):
        yield f"{program}-{mode}", _blast(program, "-comp_based_stats", mode)
    for task in "megablast", "blastn", "blastn-short", "dc-megablast":
        yield f"blastn-{task}", _blast("blastn", "-task", task, "-evalue", "0.1")
        yield f"blastn-{task}-seeded", _blast("blastn", "-task", task, "-evalue", "0.1", "-seeded")
    for program, (query, subject) in PROGRAMS.items():
        yield f"{program}-defaults", [program, "-query", query, "-subject", subject, "-outfmt", "6"]
        yield f"{program}-seeded", _blast(program, "-seeded")
        yield f"{program}-filters", _blast(program, "-perc_identity", "60", "-qcov_hsp_perc", "20", "-lcase_masking")
    for program in "blastx", "tblastn", "tblastx":
        yield f"{program}-seeded-linked", _blast(program, "-seeded", "-sum_stats", "true", "-evalue", "1e-3")
    yield "blastp-seg", _blast("blastp", "-seg", "yes", "-matrix", "PAM70")
    yield "blastp-short", _blast("blastp", "-task", "blastp-short", files=("peptides", "proteins"))
    yield "blastp-culling", _blast("blastp", "-culling_limit", "2", "-searchsp", "1000000")
    yield "tblastn-genome", _blast("tblastn", files=("proteins.query", "genome"))


def _formats():
    for outfmt in "0", "5", "7", "10", "json", "html":
        yield f"format-{outfmt}", _native("blastx", "--max-target-seqs", "2", outfmt=outfmt)
    for program, outfmt in itertools.product(["blastp", "blastn"], ["0", "5", "7", "10", "json"]):
        yield f"format-{outfmt}-{program}", _blast(program, "-max_target_seqs", "1", "-max_hsps", "2", outfmt=outfmt)


def _blast_databases():
    for program, kind in ("blastp", "prot"), ("blastn", "nucl"):
        query, subject = PROGRAMS[program]
        yield (
            f"database-{kind}",
            [
                ["makeblastdb", "-in", subject, "-dbtype", kind, "-parse_seqids", "-out", kind, "-logfile", "log"],
                ["blastdbcmd", "-db", kind, "-entry", "s3,s70"],
                [program, "-query", query, "-db", kind, "-outfmt", "6", "-evalue", "1e-5"],
            ],
        )


SEARCHES = dict(
    itertools.chain(_native_searches(), _frameshift_searches(), _profile_searches(), _blast_searches(), _formats())
)
CASES = {name: [command] for name, command in SEARCHES.items()} | dict(_blast_databases())
"""The commands of each case, which run one after the other."""
