"""Running searcher and its peers alike: BLOSUM62 11/1, E <= 10, BLAST's table on standard output."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from Bio.SeqIO.FastaIO import SimpleFastaParser
from xopen import xopen

SEARCHER = [sys.executable, "-m", "searcher"]
THREADED_BY_CHOICE = "blastn", "blastp", "blastx", "tblastn"


def read_fasta(path):
    with xopen(path) as stream:
        return [(title, letters.upper()) for title, letters in SimpleFastaParser(stream)]


def write_fasta(path, records):
    path.write_text("".join(f">{title}\n{letters}\n" for title, letters in records))


def prepare(tool, fasta):
    """Makes the tool's own database beside the FASTA file, if it has one."""
    command = {
        "searcher": [*SEARCHER, "makedb", fasta, "--out", f"{fasta}.sdb"],
        "blastp": ["makeblastdb", "-in", fasta, "-dbtype", "prot"],
        "blastn": ["makeblastdb", "-in", fasta, "-dbtype", "nucl"],
        "diamond": ["diamond", "makedb", "--in", fasta, "--db", fasta],
    }.get(tool)
    if command:
        subprocess.run(command, check=True, capture_output=True)


def search_command(tool, query, fasta, threads, targets=500):
    words = {
        "searcher": f"search {query} {fasta}.sdb --outfmt 6 --threads {threads} --max-target-seqs {targets}",
        "blastp": f"-query {query} -db {fasta} -outfmt 6 -num_threads {threads} -max_target_seqs {targets}",
        "ssearch36": f"-s BP62 -m 8 -E 10 -T {threads} {query} {fasta}",
        "diamond": f"blastp -q {query} -d {fasta}.dmnd -e 10 -k {targets} -p {threads} --quiet",
        "mmseqs": f"easy-search {query} {fasta} {fasta}.m8 {fasta}.tmp -e 10 --threads {threads} -v 0",
    }[tool]
    return [*(SEARCHER if tool == "searcher" else [tool]), *words.split()]


def private_kilobytes(process):
    """Of a process and its children, without mapped files."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    return sum(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) + sum(
        map(private_kilobytes, children)
    )


def timed(command, out, timeout=None, env=None):
    """Runs a whole process. Returns its seconds, and its peak MB of memory that is not a mapped file (Linux only)."""
    peak, is_done = 0, threading.Event()

    def watch():
        nonlocal peak
        while not is_done.wait(0.05):
            with contextlib.suppress(OSError):  # a process has just ended
                peak = max(peak, private_kilobytes(process.pid))

    with open(out, "w") as stream, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=stream, stderr=errors, env=os.environ | (env or {}))
        threading.Thread(target=watch).start()
        try:
            status = process.wait(timeout)
        finally:
            is_done.set()
            process.kill()
        seconds = time.perf_counter() - start
        if status:
            errors.seek(0)
            raise SystemExit(f"{command} failed: {errors.read()}")
    return seconds, peak / 1024


def thread_modes(command):
    """BLAST+ can share its threads out by subjects or by queries. From 2.15 it chooses, so it gets the better way."""
    return [[*command, "-mt_mode", mode] for mode in "01"] if command[0] in THREADED_BY_CHOICE else [command]


def race(commands, folder, repeats, around=None):
    """Runs the commands by turns, with their output in NAME.out. Prints each one's time, and that over the first's.

    A BLAST+ search runs in both its thread modes at first, and then in the faster.
    """
    runs = {name: [] for name in commands}
    choices = {name: thread_modes(command) for name, command in commands.items()}
    for _ in range(repeats):
        for name in commands:
            with (around or {}).get(name, contextlib.nullcontext)():
                tried = [(timed(command, folder / f"{name}.out"), command) for command in choices[name]]
            result, fastest = min(tried)
            runs[name].append(result)
            choices[name] = [fastest]
    first = None
    for name, results in runs.items():
        times = [seconds for seconds, _ in results]
        first = first or statistics.median(times)
        mode = " ".join(choices[name][0][len(commands[name]) :])
        print(
            f"{name:28} {statistics.median(times):7.2f} s ({min(times):.2f} to {max(times):.2f}) "
            f"{statistics.median(times) / first:6.2f} x {max(mb for _, mb in results):5.0f} MB {mode}",
            flush=True,
        )
