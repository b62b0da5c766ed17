"""Takes each tuned constant out in turn, or gives it other values, and shows what that does on real sequences.

    python benchmarks/constants.py DATA ROW [--set NAME=VALUE,NAME=VALUE ...] [--fit] [--cache FOLDER] [--part 1]

ROW is a row of searcher/significance/tuning.py, and decoy_sets.py says what DATA holds. Without --set, each constant
that the row's sets can judge gets the value in WITHOUT. A cell has the false hits over the promised number at E <= 1
and 10, and for SCOP the true pairs that rank above 0.1 false hits per query. The correction is measured anew each time.

Each set is searched once, and its pairs up to E = 25 are kept in the cache. A trial scores only those again, so it can
understate the harm of a large change. Profiles are searched whole, in three rounds, with every 56th domain of SCOP.
The sets of CONTEXT are searched whole too, and their cells are at E <= 0.1 and 1.
"""

import argparse
import functools
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from decoy_sets import SETS, scop
from evalues import found_pairs, judged, ratios, records

import searcher
from calib.correction.measuring import measure_correction
from calib.correction.result import USUAL_DEPTH
from calib.correction.table import make_table
from searcher.align.scan import UNKNOWN
from searcher.align.windows import Windows
from searcher.arrays import runs
from searcher.batches.candidates import BOUND, Candidates
from searcher.batches.letters import CONTEXT, chunks, read_letters
from searcher.batches.queries import MaskedQueries, make_queries
from searcher.database.opening import packed_of
from searcher.pipeline import sampling
from searcher.pipeline.hsps.waterman_eggert import best_final_scores
from searcher.pipeline.plan import Job
from searcher.pipeline.planning import models
from searcher.pipeline.planning.measured import measured_model
from searcher.pipeline.planning.plans import DatabaseSize, make_plan

POOL_EVALUE, THRESHOLDS, CHUNK_LETTERS = 25.0, (1, 10), 1 << 22
SETS_OF_ROW = {
    "PROTEINS": [
        "SCOP",
        "gallisepticum reversed",
        "mycobacteria reversed",
        "vertebrates reversed",
        "yeasts reversed",
        "yeasts shuffled",
    ],
    "BASES": ["H. pylori blastn", "E. coli blastn", "S. aureus blastn"],
    "OTHER_LETTERS": ["SCOP in 10 letters"],
    "CONTEXT": ["SCOP", "gallisepticum reversed", "mycobacteria reversed"],
}
WITHOUT = {
    "PROTEINS": "pseudocounts=1e-6 flank=0 gap_share=0 length_credit=0",
    "BASES": "pseudocounts=1e-6 gap_share=0",
    "OTHER_LETTERS": "pseudocounts=1e-6 flank=0 length_credit=0.4",
    "PROFILES": "caution=0 bias_slope=0.8 doubtful_bits=0 near_miss_looks=0",
    "CONTEXT": "own_letter_lead=0 neighbourhood=0 flank=0 gap_share=0.65 prior_lambda_change=0 prior_width=1 caution=0",
}
WITHOUT_IN_FIT = "bias_slope=0 prior_width=2.5 fewest_aligned=0"
OF_FIRST_ROUND = "doubtful_bits", "same_identity", "near_miss_looks"  # rounds take these from the row PROTEINS


class Pool:
    """The pairs of one set that could matter, ready to be scored under any constants."""

    def __init__(self, name, data, part, cache):
        self.set, path = SETS[name](data, part), cache / f"{name}, part {part}.npz"
        self.database = searcher.open_database(records(self.set.subjects))
        options = {"program": self.set.program, "evalue": POOL_EVALUE, "max_target_seqs": len(self.set.subjects)}
        self.search = searcher.search(records(self.set.queries), self.database, self.set.scoring, threads=1, **options)
        if not path.exists():
            hits = self.search.to_columns()
            ids = {name: hits[name].astype(int) for name in ("query_id", "subject_id", "query_frame", "subject_frame")}
            np.savez(path, **ids)
        self.hits = dict(np.load(path))

    def cell(self, correction_for, statistics):
        settings, size = self.search.settings, DatabaseSize(self.database.n_sequences, self.database.n_letters)
        plan = make_plan(settings, self.search.system, self.search.parameters, size, correction_for)
        job = Job.of(plan, packed_of(self.database))
        queries = make_queries(records(self.set.queries), plan.query, 1, plan.masking.query_filter)
        fits = sampling.fit(job, queries, CHUNK_LETTERS).fits if statistics == "fit" else None
        cutoff = plan.cutoff(queries.letters.lengths, fits)._replace(evalue=max(THRESHOLDS))

        query_frames, subject_frames = self.hits["query_frame"], self.hits["subject_frame"]
        if self.set.program == "blastn":  # the strand is reported as the subject's, and aligned as the query's
            query_frames, subject_frames = subject_frames, query_frames
        query_rows = self._rows(plan.query, self.hits["query_id"], query_frames)
        targets = job.targets.whole(self._rows(plan.subject, self.hits["subject_id"], subject_frames))
        query_windows = Windows.whole(query_rows, queries.letters.lengths[query_rows])
        candidates = Candidates.of(query_windows, targets, np.full(len(query_rows), UNKNOWN), BOUND)
        masked = MaskedQueries.of(queries, np.arange(queries.n_rows), plan.masking, plan.scores)
        candidates = candidates._replace(ratio=plan.model.ratios(masked, job.targets, candidates))
        scores, min_scores = np.zeros(len(query_rows)), cutoff.scores(query_rows, targets.lengths)
        for part in chunks(candidates, runs(np.arange(len(scores))), CHUNK_LETTERS):
            letters = read_letters(masked, job.targets, candidates.part(part), CONTEXT)
            scores[part] = best_final_scores(plan, letters, min_scores[part])

        evalues = np.exp(cutoff.rank_keys(query_rows, scores, targets.lengths))
        return described(self.set, *found_pairs(self.set, self.hits["query_id"], self.hits["subject_id"], evalues))

    @staticmethod
    def _rows(side, sequences, frames):
        place_of_frame = np.zeros(7, int)
        place_of_frame[list(side.frames)] = range(len(side.frames))
        return sequences * len(side.frames) + place_of_frame[frames]


def described(sets, false, found):
    return ratios(false, len(sets.queries), THRESHOLDS) + (f", {found:,}" if found else "")


def measured_anew():
    """Gives a source of corrections that measures once, under whatever constants then hold."""
    tables = []

    def correction_for(settings, parameters):
        if not tables:
            correction = measure_correction(parameters, measured_model(settings, parameters), USUAL_DEPTH, 1)
            tables.append(make_table(parameters, correction))
        return tables[0]

    return correction_for


def cells_of_pools(pools, statistics):
    correction_for = measured_anew()
    return [pool.cell(correction_for, statistics) for pool in pools]


def cells_of_profiles(sets):
    false, found, _ = judged(sets, THRESHOLDS, iterations=3, threads=1)
    return [f"{ratios(false, len(sets.queries), (0.01, 0.1, 1))}, {found:,}"]


def cells_of_context(all_sets):
    cells = []
    for sets in all_sets:
        false, found, _ = judged(sets, (0.1, 1), context=True, threads=1)
        cells.append(ratios(false, len(sets.queries), (0.1, 1)) + (f", {found:,}" if found else ""))
    return cells


def with_changes(row, changes):
    values = dict(change.split("=") for change in changes.split(",") if change)
    return replace(row, **{name: type(getattr(row, name))(value) for name, value in values.items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("row", choices=WITHOUT)
    parser.add_argument("--set", nargs="+", dest="trials", help="each word is one trial")
    parser.add_argument("--sets", nargs="+", help="names from decoy_sets.py, in place of the row's own")
    parser.add_argument("--fit", action="store_const", const="fit", dest="statistics", help="as --statistics fit")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "searcher-pools")
    parser.add_argument("--part", type=int, choices=[0, 1], default=1)
    args = parser.parse_args()
    args.cache.mkdir(exist_ok=True)
    if args.row == "PROFILES":
        names = ["SCOP, at E <= 0.01, 0.1 and 1"]
        cells = functools.partial(cells_of_profiles, scop(args.data, args.part, every=56))
    elif args.row == "CONTEXT":
        names = args.sets or SETS_OF_ROW[args.row]
        cells = functools.partial(cells_of_context, [SETS[name](args.data, args.part) for name in names])
    else:
        names = args.sets or SETS_OF_ROW[args.row]
        pools = [Pool(name, args.data, args.part, args.cache) for name in names]
        cells = functools.partial(cells_of_pools, pools, args.statistics)
    print("| change |", " | ".join(names), "|")
    for changes in args.trials or ["", *(WITHOUT_IN_FIT if args.statistics else WITHOUT[args.row]).split()]:
        row = "PROTEINS" if changes.startswith(OF_FIRST_ROUND) else args.row
        with mock.patch.object(models, row, with_changes(getattr(models, row), changes)):
            print(f"| {changes or 'none'} |", " | ".join(cells()), "|", flush=True)
