"""What `searcher blastp` loses by trying matrix adjustment only on promising pairs, against trying it on all.

python benchmarks/adjustment_loss.py QUERY.fa DATABASE.fa [--queries 100]
"""

import argparse
from dataclasses import replace

from peers import read_fasta

import searcher
from searcher.pipeline.planning import models
from searcher.sequences.reading import Record
from searcher.settings import BlastRules

CUTOFFS = 1e-3, 0.1, 1, 10


def pairs(evalue):
    found = searcher.search(
        queries, database, program="blastp", composition="adjust", evalue=evalue, blast=BlastRules()
    )
    hits = found.to_columns()
    return dict(zip(zip(hits["query_id"], hits["subject_id"], strict=True), hits["evalue"], strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("query")
    parser.add_argument("database")
    parser.add_argument("--queries", type=int, default=100, help="how many of the first to use")
    args = parser.parse_args()
    queries = [Record(title, letters.encode()) for title, letters in read_fasta(args.query)[: args.queries]]
    database = searcher.open_database(args.database)
    usual = {evalue: pairs(evalue) for evalue in CUTOFFS}
    models.PROTEINS = replace(models.PROTEINS, adjusted_evalue_margin=1e12)
    whole = pairs(max(CUTOFFS))
    for cutoff in CUTOFFS:
        due = [pair for pair, evalue in whole.items() if evalue <= cutoff]
        print(f"-evalue {cutoff:<6g} loses {sum(pair not in usual[cutoff] for pair in due):,} of {len(due):,} pairs")
