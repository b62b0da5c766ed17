"""Runs one of BLAST+'s search programs."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from calib.runtime.errors import OptionError
from calib.runtime.notices import log
from searcher.cli.blast.flags import ID_FILTERS, BlastProgram
from searcher.cli.blast.meaning import culling_of, scoring_of, settings_of, subject_limits, with_defaults
from searcher.cli.blast.narrowing import Narrowing
from searcher.cli.blast.pssm_files import pssm_files
from searcher.cli.blast.syntax import Flags, database_files, list_file, standing_in
from searcher.cli.results import context_of, opened_output
from searcher.database.opening import open_database
from searcher.hits import Results
from searcher.pipeline.iterated.family import Family
from searcher.pipeline.run import results_of, search
from searcher.report.culling import culled
from searcher.report.outfmt import writer_for

_NO_LIMITS = {"max_target_seqs": 2**31, "max_hsps": 0}


def run_search(program: BlastProgram, flags: Flags) -> None:
    log.addFilter(_is_not_about_scale)
    try:
        _run(program, flags)
    finally:
        log.removeFilter(_is_not_about_scale)


def _is_not_about_scale(record: logging.LogRecord) -> bool:
    """These commands print scores in the matrix's own units, so its scale is of no concern."""
    return not hasattr(record, "scale")


def _subject_files(program: BlastProgram, flags: Flags) -> list[Path]:
    if bool(flags["subject"]) == bool((flags["db"] or "").strip()):
        raise OptionError("give either -db or -subject")
    names = [flags["subject"]] if flags["subject"] else database_files(flags["db"], program.has_nucleotide_subjects)
    return [Path(name) for name in names]


def _run(program: BlastProgram, flags: Flags) -> None:
    stand_in = standing_in()
    flags = with_defaults(program, flags, stand_in)
    settings, scoring, culling = settings_of(program, flags), scoring_of(program, flags), culling_of(flags)
    if flags["html"] and flags["outfmt"].strip() != "0":
        raise OptionError("-html goes only with -outfmt 0")
    writer = writer_for("html" if flags["html"] else flags["outfmt"], skip_unknown=True)
    n_descriptions, n_alignments = subject_limits(flags)
    limits = {"max_target_seqs": max(n_descriptions, n_alignments, 1), "max_hsps": flags["max_hsps"] or 0}
    # A weak hit may be the only one for its part of the query, so the lists are cut only after the culling.
    settings |= _NO_LIMITS if culling.compares_subjects else limits
    files, narrowing = _subject_files(program, flags), Narrowing(program, flags)
    lists = [list_file(flags[name]) for name in ID_FILTERS if name.endswith("list") and flags[name]]
    inputs = [flags.get("in_msa") or flags.get("in_pssm") or flags["query"], *files, scoring.matrix, *lists]

    with (
        opened_output(flags["out"], inputs, shows_progress=not stand_in) as output,
        pssm_files(flags, inputs) as saved_profiles,
    ):
        whole = open_database(files[0] if len(files) == 1 else files, threads=settings["threads"])
        found = search(narrowing.queries(), narrowing.database(whole), scoring, progress=output.progress, **settings)
        run = replace(
            context_of(found),
            database=flags["db"] or f"User specified sequence set (Input: {flags['subject']})",
            numbered_subjects=bool(flags["db"]),
            has_taxids=bool(flags["db"]),
            parses_queries=flags["parse_deflines"],
            shows_gis=flags["show_gis"],
            n_descriptions=n_descriptions,
            n_alignments=n_alignments,
            line_length=flags["line_length"],
            shows_rounds=program.is_iterated,
        )
        if narrowing.leaves_nothing:
            run = replace(run, n_sequences=0, n_letters=0)

        def of_family(family: Family) -> Results:
            saved_profiles.write(run, family)
            return family.results(of_every_round=run.shows_rounds)

        def reported() -> Iterator[Results]:
            for results in results_of(found, keeps_alignment_text=writer.needs_alignments, of_family=of_family):
                if any(culling):
                    results = results._replace(hits=culled(run, results.hits, culling, **limits))
                yield narrowing.widened(results)

        output.write(writer, run, reported())
