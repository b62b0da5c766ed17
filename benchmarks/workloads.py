"""Protein workloads beside blastp: time, memory, the GIL and threads. Linux only.

    python benchmarks/workloads.py FOLDER [PART...] [--only NAME...] [--repeats 3]

FOLDER has NAME.query.fa and NAME.subject.fa for each workload; docs/speed.md says what they hold. The parts are
time, rows, threads and gil (which needs py-spy); the default is all. Runs are interleaved, and medians count.
With --before, the time part also runs another checkout of searcher.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from peers import SEARCHER, prepare, race

EVALUES = {"uniprot": 10, "proteomes": 10, "paralogs": 1e-3, "family": 10, "biased": 10, "fingers": 10, "collagens": 10}
STRONG_EVALUE, COVERAGE_POINTS = 1e-10, 2
SAMPLES_PER_SECOND, SAMPLED_SECONDS = 200, 10

# Runs a command once, so that imports and kernels are loaded, and then again for each line that it reads.
WARM_PROCESS = """
import gc, json, os, sys, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(200_000)
from searcher.cli.main import run
for line in sys.stdin:
    arguments, start = json.loads(line), time.perf_counter()
    assert run(arguments) == 0
    print(time.perf_counter() - start, flush=True)
"""


def commands(name, threads, out="-"):
    query, subject, evalue = f"{args.folder / name}.query.fa", scratch / f"{name}.fa", EVALUES[name]
    flags = f"-query {query} -outfmt 6 -evalue {evalue} -num_threads {threads} -out {out} -db {subject}"
    options = f"--outfmt 6 --evalue {evalue} --threads {threads} --out {out}"
    return {
        "blastp": ["blastp", *flags.split()],
        "searcher blastp": ["blastp", *f"{flags}.sdb".split()],
        "searcher search": ["search", query, f"{subject}.sdb", *options.split()],
    }


def whole_processes(name):
    lines = {tool: [*SEARCHER * (tool != "blastp"), *words] for tool, words in commands(name, 2).items()}
    for tool in ("searcher blastp", "searcher search") if args.before else ():
        lines[f"{tool}, before"] = ["env", "-C", args.before, *lines[tool]]
    race(lines, scratch, args.repeats)


def rows(name):
    """How many rows each prints, and for how many of blastp's strong pairs searcher covers less of the query."""
    tables = {}
    for tool, prefix in ("blastp", []), ("searcher blastp", SEARCHER):
        command = [*prefix, *commands(name, 2)[tool]]
        command[command.index("-outfmt") + 1] = "6 qseqid sseqid evalue qcovs"
        tables[tool] = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
        print(f"{tool:28} {len(tables[tool]):7,} rows")
    theirs = {(q, s): int(covered) for q, s, evalue, covered in tables["blastp"] if float(evalue) <= STRONG_EVALUE}
    ours = {(q, s): int(covered) for q, s, _, covered in tables["searcher blastp"]}
    n_held = sum(ours.get(pair, 0) >= covered - COVERAGE_POINTS for pair, covered in theirs.items())
    print(
        f"qcovs is at most {COVERAGE_POINTS} below blastp's for {n_held:,} of {len(theirs):,} strong pairs", flush=True
    )


def start(arguments):
    print(json.dumps(arguments), file=warm.stdin, flush=True)


def seconds(arguments):
    start(arguments)
    return float(warm.stdout.readline())


def threads(name):
    """After start-up."""
    for tool in "searcher blastp", "searcher search":
        lines = [commands(name, count, os.devnull)[tool] for count in (1, 2)]
        seconds(lines[1])
        one, two = map(statistics.median, zip(*(map(seconds, lines) for _ in range(args.repeats)), strict=True))
        print(f"{tool:28} {one:7.2f} s on one thread, {two:.2f} s on two: {one / two:.2f} x", flush=True)


def gil(name):
    """The share of a run on one thread, after start-up, in which any thread holds the lock."""
    for tool in "searcher blastp", "searcher search":
        line, report = commands(name, 1, os.devnull)[tool], scratch / "samples"
        seconds(line)
        n_runs = int(SAMPLED_SECONDS / seconds(line)) + 2
        flags = (
            f"record --gil --nonblocking -f raw -r {SAMPLES_PER_SECOND} -d {SAMPLED_SECONDS} -p {warm.pid} -o {report}"
        )
        for _ in range(n_runs):
            start(line)
        subprocess.run([Path(sys.executable).with_name("py-spy"), *flags.split()], check=True, capture_output=True)
        for _ in range(n_runs):
            warm.stdout.readline()
        held = sum(int(stack.rpartition(" ")[2]) for stack in report.read_text().splitlines())
        print(f"{tool:28} {held / SAMPLES_PER_SECOND / SAMPLED_SECONDS:7.1%} holds the GIL", flush=True)


if __name__ == "__main__":
    parts = {"time": whole_processes, "rows": rows, "threads": threads, "gil": gil}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=lambda name: Path(name).resolve())
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--only", nargs="+", default=EVALUES, choices=EVALUES)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--before", metavar="CHECKOUT")
    args = parser.parse_args()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([sys.executable, "-c", WARM_PROCESS], **pipes) as warm,
    ):
        scratch = Path(folder)
        for workload in args.only:
            print(f"# {workload}", flush=True)
            (scratch / f"{workload}.fa").symlink_to(args.folder / f"{workload}.subject.fa")
            for tool in "blastp", "searcher":
                prepare(tool, scratch / f"{workload}.fa")
            for part in args.parts or parts:
                parts[part](workload)
