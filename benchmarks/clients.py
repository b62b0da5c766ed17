"""Runs pipelines unchanged and offline, on BLAST+ and on searcher's shims, and compares their final results.

    apt-get install --no-install-recommends prokka proteinortho python3-pyani roary resfinder kaptive kaptive-data \\
        kaptive-example kleborate kleborate-examples
    pipx install chewbbaca==3.5.2
    python benchmarks/clients.py [CLIENT...] [--repeats N] [--keep FOLDER]

The inputs come with Debian's packages. Each client gets one thread. PATH has no program of BLAST+ but those
for which there is a shim, and on the shims' side it has none. The exit status is 1 if any results differ.
"""

import argparse
import csv
import gzip
import lzma
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from Bio import SeqIO

SYSTEM_PROGRAMS = Path("/usr/bin")  # Debian's own Python and Perl have the clients' modules
GENOMES = Path("/usr/share/doc/kleborate/examples/data")
STRAINS = "Klebs_HS11286", "MGH78578", "NTUH-K2044"
SLICE, SHORT_SLICE, ANCHOR = 150_000, 40_000, 40
ANI_TOLERANCE = 1e-4  # a hundredth of a percentage point

Results = dict[str, str | float]
"""Each fact that a client reports, by name."""


def genome(folder: Path, strain: str) -> Path:
    path = folder / f"{strain}.fna"
    path.write_bytes(lzma.decompress((GENOMES / f"{strain}.fna.xz").read_bytes()))
    return path


def write_slices(folder: Path, length: int = SLICE) -> None:
    """The same stretch of three Klebsiella chromosomes, from the first word that all of them have."""
    strands = []
    for strain in STRAINS:
        with lzma.open(GENOMES / f"{strain}.fna.xz", "rt") as file:
            chromosome = next(SeqIO.parse(file, "fasta")).seq
        strands.append(f"{chromosome}{chromosome.reverse_complement()}")
    words = (strands[0][start : start + ANCHOR] for start in range(SLICE, len(strands[0]), ANCHOR))
    anchor = next(word for word in words if all(text.count(word) == 1 for text in strands))
    (folder / "slices").mkdir()
    for strain, text in zip(STRAINS, strands, strict=True):
        start = text.index(anchor)
        (folder / "slices" / f"{strain}.fna").write_text(f">{strain}\n{text[start : start + length]}\n")


def table(path: Path, *keys: str, delimiter: str = "\t") -> Results:
    """Every cell, under its column and its row's keys."""
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file, delimiter=delimiter))
    return {f"{' '.join(row[key] for key in keys)}: {name}": cell for row in rows for name, cell in row.items()}


def prepare_prokka(folder: Path) -> None:
    """Debian has no kingdom database, so its E. coli proteins stand in for one."""
    write_slices(folder)
    (folder / "db/kingdom/Bacteria").mkdir(parents=True)
    (folder / "db/cm").mkdir()
    for kingdom in "Archaea", "Bacteria", "Viruses":  # --setupdb insists on models of RNA, which a search does not use
        shutil.copy("/usr/share/prokka/db/cm/Viruses", folder / "db/cm" / kingdom)
    shutil.copy("/usr/share/prokka/db/genus/Escherichia", folder / "db/kingdom/Bacteria/sprot")


def prepare_roary(folder: Path) -> None:
    """Genes without functions, which Prokka finds without a search."""
    prepare_prokka(folder)
    (folder / "db/kingdom/Bacteria/sprot.pin").touch()
    for strain in STRAINS:
        line = (
            f"prokka {PROKKA} --noanno --outdir gff --force --prefix {strain} --locustag {strain} slices/{strain}.fna"
        )
        run(line, folder, str(SYSTEM_PROGRAMS))


def prepare_proteinortho(folder: Path) -> None:
    for name in "CELM":
        shutil.copy(f"/usr/share/doc/proteinortho/examples/{name}.faa", folder)


def prepare_kaptive(folder: Path) -> None:
    packed = Path("/usr/share/doc/kaptive/examples/inexact_match.fasta.gz")
    (folder / "assembly.fasta").write_bytes(gzip.decompress(packed.read_bytes()))


def groups(rows: list[list[str]]) -> Results:
    """Each gene with the others of its group. The groups' own names and order are arbitrary."""
    members = [sorted(gene for cell in row for gene in cell.replace(",", " ").split() if gene != "*") for row in rows]
    return {gene: " ".join(group) for group in members for gene in group}


def orthologs(folder: Path) -> Results:
    lines = (folder / "myproject.proteinortho.tsv").read_text().splitlines()
    return groups([line.split("\t")[3:] for line in lines[1:]])


def pan_genome(folder: Path) -> Results:
    with open(folder / "out/gene_presence_absence.csv", newline="") as file:
        return groups([row[-len(STRAINS) :] for row in list(csv.reader(file))[1:]])


def identities(folder: Path) -> Results:
    return {
        name: float(cell)
        for name, cell in table(folder / "out/ANIb_percentage_identity.tab", "").items()
        if name[-1] != " "
    }


def alleles(folder: Path) -> Results:
    """Each locus of the schema with its alleles, and each strain's call for it."""
    loci = sorted((folder / "made/schema").glob("*.fasta"))
    return {path.stem: path.read_text() for path in loci} | table(folder / "calls.out/results_alleles.tsv", "FILE")


class Client(NamedTuple):
    prepare: Callable[[Path], object]
    command: str
    results: Callable[[Path], Results]


PROKKA = "--dbdir db --cpus 1 --norrna --notrna --quiet"
CLIENTS = {
    "prokka": Client(
        prepare_prokka,
        f"prokka --dbdir db --setupdb && prokka {PROKKA} --outdir out --prefix x --locustag x slices/{STRAINS[0]}.fna",
        lambda folder: table(folder / "out/x.tsv", "locus_tag"),
    ),
    "proteinortho": Client(prepare_proteinortho, "proteinortho -p=blastp+ -cpus=1 C.faa E.faa L.faa M.faa", orthologs),
    "pyani": Client(write_slices, "average_nucleotide_identity.py -i slices -o out -m ANIb --workers 1", identities),
    "roary": Client(prepare_roary, "roary -p 1 -f out gff/*.gff", pan_genome),
    "resfinder": Client(
        lambda folder: genome(folder, STRAINS[0]),
        f"run_resfinder.py -ifa {STRAINS[0]}.fna -o out -acq -db_res /usr/share/resfinder/db",
        lambda folder: table(
            folder / "out/ResFinder_results_tab.txt", "Resistance gene", "Contig", "Position in contig"
        ),
    ),
    "kaptive": Client(
        prepare_kaptive,
        "kaptive.py -a assembly.fasta -o out -t 1 "
        "-k /usr/share/kaptive/reference_database/Klebsiella_o_locus_primary_reference.gbk",
        lambda folder: table(folder / "out_table.txt", "Assembly"),
    ),
    "kleborate": Client(
        lambda folder: genome(folder, STRAINS[0]),
        f"kleborate --resistance -a {STRAINS[0]}.fna -o out.txt",
        lambda folder: table(folder / "out.txt", "strain"),
    ),
    "chewbbaca": Client(
        lambda folder: write_slices(folder, SHORT_SLICE),
        "chewBBACA.py CreateSchema -i slices -o made --n schema --cpu 1 && "
        "chewBBACA.py AlleleCall -i slices -g made/schema -o calls.out --cpu 1",
        alleles,
    ),
}


def run(command: str, folder: Path, path: str) -> None:
    # Some clients print sets, whose order would otherwise change from run to run.
    environment = {**os.environ, "PATH": path, "PYTHONHASHSEED": "0", "PERL_HASH_SEED": "0"}
    done = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command} failed in {folder}:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


def link_all_but_blast(folder: Path) -> None:
    """Fills a new folder with links to chewBBACA and to every program of the system that is not from BLAST+."""
    listed = subprocess.run(["dpkg", "--listfiles", "ncbi-blast+"], check=True, capture_output=True, text=True).stdout
    of_blast = {Path(line).resolve() for line in listed.splitlines()}
    programs = {path.name: path for path in SYSTEM_PROGRAMS.iterdir() if path.resolve() not in of_blast}
    if chewbbaca := shutil.which("chewBBACA.py"):
        programs["chewBBACA.py"] = Path(chewbbaca)
    folder.mkdir()
    for name, path in programs.items():
        (folder / name).symlink_to(path)


def counting_folder(folder: Path, programs: list[Path]) -> Path:
    """A folder for PATH in which each call is noted, so that a client that finds BLAST+ in another way is noticed."""
    (folder / "bin").mkdir()
    for program in programs:
        script, calls = folder / "bin" / program.name, shlex.quote(str(folder / "calls"))
        script.write_text(f'#!/bin/sh\necho {program.name} "$@" >>{calls}\nexec {shlex.quote(str(program))} "$@"\n')
        script.chmod(0o755)
    (folder / "calls").touch()
    return folder / "bin"


class Side(NamedTuple):
    programs: list[Path]
    """BLAST+'s, or the shims."""
    others: Path
    """The folder of all other programs."""


class Outcome(NamedTuple):
    results: Results
    seconds: float
    n_calls: int


def outcome_of(client: Client, inputs: Path, folder: Path, side: Side) -> Outcome:
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(inputs, folder)
    path = f"{counting_folder(folder, side.programs)}:{side.others}"
    start = time.perf_counter()
    run(client.command, folder, path)
    seconds = time.perf_counter() - start
    return Outcome(client.results(folder), seconds, len((folder / "calls").read_text().splitlines()))


def is_same(ours: str | float | None, theirs: str | float | None) -> bool:
    if isinstance(ours, float) and isinstance(theirs, float):
        return abs(ours - theirs) <= ANI_TOLERANCE
    return ours == theirs


def compare(name: str, folder: Path, sides: dict[str, Side], repeats: int) -> bool:
    """Prints the client's row, with the best of its times, and tells whether the results agree."""
    client, inputs = CLIENTS[name], folder / "inputs"
    inputs.mkdir(parents=True)
    client.prepare(inputs)
    runs = [[outcome_of(client, inputs, folder / side, sides[side]) for side in sides] for _ in range(repeats)]
    theirs, ours = (min(own, key=lambda outcome: outcome.seconds) for own in zip(*runs, strict=True))
    keys = sorted(ours.results.keys() | theirs.results.keys())
    differing = [key for key in keys if not is_same(ours.results.get(key), theirs.results.get(key))]
    for key in differing:
        print(f"{name}, {key}: {ours.results.get(key)!r} for {theirs.results.get(key)!r}", file=sys.stderr)
    times = f"{theirs.seconds:.1f} | {ours.seconds:.1f} | {ours.seconds / theirs.seconds:.2f}"
    print(f"| {name} | {ours.n_calls} | {len(keys) - len(differing):,} of {len(keys):,} | {times} |", flush=True)
    return bool(keys) and ours.n_calls > 0 and not differing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clients", nargs="*", metavar="CLIENT", help=f"some of {', '.join(CLIENTS)}; by default all")
    parser.add_argument("--repeats", type=int, default=1, help="the first run of a new installation compiles kernels")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder for every input, output and call")
    arguments = parser.parse_args()
    if unknown := {*arguments.clients} - {*CLIENTS}:
        parser.error(f"there is no client {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        subprocess.run([sys.executable, "-m", "searcher", "shims", folder / "shims"], check=True, capture_output=True)
        shims = sorted((folder / "shims").iterdir())
        link_all_but_blast(others := folder / "others")
        originals = [SYSTEM_PROGRAMS / shim.name for shim in shims]
        sides = {"blast": Side(originals, others), "searcher": Side(shims, others)}
        print("| client | calls | results that agree | BLAST+, s | searcher, s | ratio |\n|---|---|---|---|---|---|")
        agree = [compare(name, folder / name, sides, arguments.repeats) for name in arguments.clients or CLIENTS]
    sys.exit(0 if all(agree) else 1)


if __name__ == "__main__":
    main()
