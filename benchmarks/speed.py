"""Whole processes, side by side: searcher and its peers, and how searcher scales. Linux only.

    python benchmarks/speed.py QUERY.fasta.gz DB.fasta.gz [PART...]

The parts are peers, heuristics, one-query, threads, scaling, shapes and cluster; the default is all. The queries
are the file's first 100. Runs are interleaved, and the median of --repeats counts.
"""

import argparse
import contextlib
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from peers import prepare, race, read_fasta, search_command, timed, write_fasta

SCHEDULER = "tcp://127.0.0.1:18786"
PYOPAL = """
import sys, pyopal
from Bio.SeqIO.FastaIO import SimpleFastaParser
queries, subjects = ([s for _, s in SimpleFastaParser(open(name))] for name in sys.argv[1:])
database = pyopal.Database(subjects)
for query in queries:
    print(max(r.score for r in pyopal.align(query, database, "BLOSUM62", gap_open=12, gap_extend=1, threads=2)))
"""


class Bench:
    def __init__(self, folder, queries, subjects, repeats):
        self.folder, self.queries, self.subjects, self.repeats = folder, queries, subjects, repeats
        self.query, self.database = self.fasta("q", queries[:100]), self.fasta("db", subjects, "searcher", "blastp")
        timed(self.command("searcher", self.fasta("warm", queries[:10])), folder / "out")

    def fasta(self, name, records, *tools):
        path = self.folder / f"{name}.fa"
        write_fasta(path, [(f"{name}{k}", letters) for k, (_, letters) in enumerate(records)])
        for tool in tools:
            prepare(tool, path)
        return path

    def command(self, tool, query=None, database=None, threads=2):
        return search_command(tool, query or self.query, database or self.database, threads)

    def race(self, commands, repeats=None, around=None):
        race(commands, self.folder, repeats or self.repeats, around)

    def significant(self, path):
        rows = (line.split("\t") for line in path.read_text().splitlines())
        return {(row[0], row[1]) for row in rows if float(row[10]) < 0.001}

    def report_misses(self, tables):
        ours = self.significant(self.folder / "searcher.out")
        for name, path in tables.items():
            theirs = self.significant(path)
            print(f"{name:28} {len(theirs)} pairs at E < 0.001, without {len(ours - theirs)} of searcher's")

    def peers(self):
        commands = {tool: self.command(tool) for tool in ("searcher", "blastp", "ssearch36")}
        prepare("diamond", self.database)
        commands["diamond --swipe"] = [*self.command("diamond"), "--swipe"]
        self.race(commands | {"pyopal, scores only": [sys.executable, "-c", PYOPAL, self.query, self.database]})
        self.report_misses({name: self.folder / f"{name}.out" for name in commands})

    def heuristics(self):
        prepare("diamond", self.database)
        commands = {tool: self.command(tool) for tool in ("searcher", "diamond")}
        tables = {"diamond": self.folder / "diamond.out"}
        for sensitivity in "5.7", "7.5":  # the default, and its sensitive setting
            name, copy = f"mmseqs -s {sensitivity}", self.folder / f"db{sensitivity}.fa"
            copy.write_bytes(self.database.read_bytes())
            commands[name], tables[name] = [*self.command("mmseqs", None, copy), "-s", sensitivity], Path(f"{copy}.m8")
        self.race(commands)
        self.report_misses(tables)

    def one_query(self):
        query = self.fasta("one", [min(self.queries[:100], key=lambda record: abs(len(record[1]) - 630))])
        self.race({tool: self.command(tool, query) for tool in ("blastp", "searcher")}, 3 * self.repeats)
        cold = {"NUMBA_CACHE_DIR": str(self.folder / "cache")}
        seconds, _ = timed(self.command("searcher", query), self.folder / "out", env=cold)
        print(f"{'first run, with compiling':28} {seconds:7.2f} s")

    def threads(self):
        """Two separate processes show what the machine's second core is worth: twice one's time, over theirs."""
        commands = {f"{n} threads": self.command("searcher", threads=n) for n in (2, 1)}
        single = shlex.join(commands["1 threads"])
        self.race(commands | {"1 thread, twice at once": ["sh", "-c", f"{single} & {single}; wait"]})

    def scaling(self):
        larger, more = self.fasta("db10", self.subjects * 10, "searcher"), self.fasta("q10", self.queries[:30] * 10)
        few = self.fasta("few", self.queries[:30])
        commands = {"30 queries": self.command("searcher", few), "10 x database": self.command("searcher", few, larger)}
        self.race(commands | {"10 x queries": self.command("searcher", more)}, 1)

    def shapes(self):
        """Work that does not fill the lanes by itself, in billions of cells a second over the whole process."""
        rng, longest = np.random.default_rng(1), sorted(self.subjects, key=lambda record: -len(record[1]))
        giant = [("", "".join(letters for _, letters in longest[::40])[:35_000])]
        genome = "".join(rng.choice(list("ACGT"), 20_000_000))
        cases = {
            "2,000 peptides": ([("", letters[20:35]) for _, letters in longest[:2000]], self.subjects),
            "ten subjects": (self.subjects, self.queries[:10]),
            "35,000 against itself": (giant, giant),
            "a gene against 20 Mb": ([("", genome[:2000])], [("", genome)]),
        }
        for name, sides in cases.items():
            command = self.command("searcher", self.fasta("a", sides[0]), self.fasta("b", sides[1], "searcher"))
            if name == "ten subjects":
                command += ["--evalue", "0.001"]  # E <= 10 would report every pair
            seconds, memory = min(timed(command, self.folder / "out") for _ in range(2))
            cells = np.prod([sum(len(letters) for _, letters in side) for side in sides]) * (2 if "Mb" in name else 1)
            print(f"{name:28} {seconds:7.2f} s {cells / seconds / 1e9:6.1f} GCUPS {memory:5.0f} MB", flush=True)

    def cluster(self):
        """An idle cluster takes time too, so it is up only for its own runs."""
        command = self.command("searcher", self.fasta("many", self.queries[:500] * 3))
        commands = {"threads": command, "cluster": [*command, "--scheduler", SCHEDULER]}
        self.race(commands, around={"cluster": dask_cluster})
        print("same bytes:", (self.folder / "threads.out").read_bytes() == (self.folder / "cluster.out").read_bytes())


@contextlib.contextmanager
def dask_cluster():
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", SCHEDULER.rpartition(":")[2], *local]]
    commands += 2 * [[*dask, "worker", SCHEDULER, "--nthreads", "1", "--no-nanny", *local]]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        time.sleep(8)
        yield
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("queries")
    parser.add_argument("database")
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), read_fasta(args.queries), read_fasta(args.database), args.repeats)
        for part in args.parts or ["peers", "heuristics", "one-query", "threads", "scaling", "shapes", "cluster"]:
            print(f"# {part}", flush=True)
            getattr(bench, part.replace("-", "_"))()
