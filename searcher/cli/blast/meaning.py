"""What the flags of a BLAST+ search mean, as searcher's scoring and settings."""

from typing import Any

from calib.runtime.errors import OptionError
from calib.runtime.notices import log
from searcher.cli.blast.flags import COMPOSITIONS, HEURISTIC, BlastProgram
from searcher.cli.blast.syntax import Flags, StandIn, at_most_one
from searcher.report.culling import Culling
from searcher.settings import BlastRules, Dust, Seg
from searcher.systems.scoring import Scoring

_REWARD_PENALTY = {"megablast": (1, -2), "blastn": (2, -3), "dc-megablast": (2, -3), "blastn-short": (1, -3)}
_WORD_SIZES = {"megablast": 28, "blastn": 11, "dc-megablast": 11, "blastn-short": 7}
_UNGAPPED_COST = 32767  # how BLAST's tables of supported costs write ungapped alignment
_BLAST_SEG = Seg(12, 2.2, 2.5)
_MOST_DROP_BITS = 1000  # the band of an extension widens with it
_BEST_HIT_SHARE = 0.1  # of the two best-hit flags, for the one that is not given
_SHORT_TASKS: dict[str, Flags] = {"blastn-short": {"evalue": 1000.0, "dust": "no"}, "blastp-short": {"evalue": 20000.0}}
"""The defaults that BLAST+ has had for these tasks since 2.14."""


def with_defaults(program: BlastProgram, flags: Flags, stand_in: StandIn | None) -> Flags:
    """Fills in the flags whose defaults differ between a shim and `searcher blastn` and its kin."""
    defaults = {"evalue": 10.0} | (_SHORT_TASKS.get(flags["task"], {}) if stand_in else {})
    flags = flags | {name: value for name, value in defaults.items() if flags[name] is None}
    if stand_in and not stand_in.is_exact and not program.aligns_only_proteins:
        flags["seeded"] = True
    if "max_intron_length" in flags and flags["sum_stats"] is None:  # a translated search
        flags["sum_stats"] = bool(stand_in or flags["max_intron_length"])
    return flags


def scoring_of(program: BlastProgram, flags: Flags) -> Scoring:
    matrix, gaps = flags["matrix"], (flags.get("gapopen"), flags.get("gapextend"))
    reward, penalty = flags.get("reward"), flags.get("penalty")
    if program.aligns_bases and matrix is None:
        default_reward, default_penalty = _REWARD_PENALTY[flags["task"]]
        reward, penalty = default_reward if reward is None else reward, default_penalty if penalty is None else penalty
        if gaps == (0, 0) or (gaps == (None, None) and flags["task"] == "megablast"):
            gaps = 0, reward / 2 - penalty
    elif flags["task"] == "blastp-short":
        matrix = matrix or "PAM30"
    ungapped = not program.is_gapped or flags["ungapped"] or _UNGAPPED_COST in gaps
    gap_open, gap_extend = (None, None) if ungapped else gaps
    return Scoring(matrix, gap_open, gap_extend, reward, penalty, ungapped)


def _query_filter(flags: Flags) -> Seg | Dust | None:
    name = "dust" if "dust" in flags else "seg"
    text = flags[name] or "yes"
    if text.lower() == "no":
        return None
    if text.lower() == "yes":
        return Dust() if name == "dust" else _BLAST_SEG
    try:
        first, second, third = text.split()
        if name == "dust":
            dust = Dust(int(first), int(second), int(third))
            if 2 <= dust.level <= 64 and 8 <= dust.window <= 64 and 1 <= dust.linker <= 32:
                return dust
        elif 2 <= int(first) <= 1000 and 0 <= float(second) <= float(third) <= 100:
            return Seg(int(first), float(second), float(third))
    except ValueError:
        pass
    ranges = "level 2-64, window 8-64, linker 1-32" if name == "dust" else "window 2-1000, locut, hicut no lower"
    raise OptionError(f"-{name} takes yes, no or three numbers ({ranges}), not {text!r}")


def settings_of(program: BlastProgram, flags: Flags) -> dict[str, Any]:
    """Keywords of `searcher.search`, but for the limits on subjects and alignments."""
    takes_words = program.aligns_bases and flags["seeded"]
    unused = ["word_size"] * (not takes_words) + ["xdrop_gap_final"] * (not flags["seeded"]) + [*HEURISTIC]
    if ignored := [f"-{name}" for name in unused if flags[name]]:
        why = (
            "these seeds have no such setting" if flags["seeded"] else "the search is exact, with no heuristic to steer"
        )
        log.info("ignoring %s: %s", ", ".join(ignored), why)
    query_filter, lowercase = _query_filter(flags), flags["lcase_masking"]
    if flags["soft_masking"] and not program.aligns_bases and (query_filter or lowercase):
        log.info("soft masks only steer BLAST's heuristic, so nothing is masked")
        query_filter, lowercase = None, False
    composition = flags.get("comp_based_stats", "0")
    rules = BlastRules(
        query_filter,
        always_adjust=composition == "3",
        hard_masks=program.aligns_bases and not flags["soft_masking"],
        search_space=flags["searchsp"] or None,
        spaced_words=flags["task"] == "dc-megablast",
        final_drop_bits=min(flags["xdrop_gap_final"] or 0, _MOST_DROP_BITS) or None,
        keeps_rounds=program.is_iterated,
        keeps_profiles=flags.get("save_each_pssm", False),
        is_greedy=flags["task"] == "megablast" and not flags["no_greedy"],
        links_alignments=bool(flags.get("sum_stats")),
        longest_intron=flags.get("max_intron_length", 0),
    )
    rounds = {}
    if program.is_iterated:
        # As in BLAST+, what is not reported is not included.
        inclusion = min(flags["inclusion_ethresh"], flags["evalue"])
        rounds = {"iterations": flags["num_iterations"], "inclusion_evalue": inclusion, "msa": bool(flags["in_msa"])}
    return {
        **rounds,
        "program": program.search,
        "seeded": flags["seeded"],
        "word_size": (flags["word_size"] or _WORD_SIZES[flags["task"]]) if takes_words else None,
        "verbose": flags["verbose"],
        "evalue": flags["evalue"],
        "composition": COMPOSITIONS[composition],
        "mask_lowercase": lowercase,
        "dbsize": flags["dbsize"] or None,
        "min_identity": flags["perc_identity"],
        "min_query_coverage": flags["qcov_hsp_perc"],
        "blast": rules,
        "threads": flags["num_threads"],
        **{name: flags[name] for name in ("strand", "query_gencode", "db_gencode") if name in flags},
    }


def subject_limits(flags: Flags) -> tuple[int, int]:
    """How many subjects to list, and for how many to show alignments."""
    targets, descriptions, alignments = flags["max_target_seqs"], flags["num_descriptions"], flags["num_alignments"]
    if targets is not None:
        if descriptions is not None or alignments is not None:
            raise OptionError("-max_target_seqs does not go with -num_descriptions or -num_alignments")
        return targets, targets
    if flags["outfmt"].strip() != "0":
        return alignments or 500, alignments or 500
    return 500 if descriptions is None else descriptions, 250 if alignments is None else alignments


def culling_of(flags: Flags) -> Culling:
    shares = "best_hit_overhang", "best_hit_score_edge"
    for name in shares:
        at_most_one(flags, "culling_limit", name)
    overhang, edge = (flags[name] or _BEST_HIT_SHARE for name in shares)
    best_hit = (overhang, edge) if any(flags[name] for name in shares) else None
    return Culling(flags["culling_limit"] or 0, best_hit, flags["subject_besthit"])
