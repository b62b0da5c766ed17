"""What `--context` can go with, and what it implies."""

from dataclasses import replace

import numpy as np

from calib.runtime.errors import InputError, OptionError
from calib.scoring.alphabet import AMINO_ACIDS
from calib.scoring.matrix import Matrix
from calib.scoring.named import named_matrix
from calib.scoring.system import ScoringSystem
from searcher.settings import PROGRAMS, Settings

LEAST_CORRELATION = 0.3  # of a matrix's scores for unlike letters with those of BLOSUM62


def _is_for_amino_acids(matrix: Matrix) -> bool:
    """Foldseek's 3Di states borrow the twenty letters, so the scores must show which of the letters are alike."""
    if matrix.kind != "protein":
        return False
    is_unlike = ~np.eye(len(AMINO_ACIDS), dtype=bool)
    scores, usual = (each.among(AMINO_ACIDS)[is_unlike] for each in (matrix, named_matrix("BLOSUM62")))
    return bool(scores.std() > 0 and np.corrcoef(scores, usual)[0, 1] >= LEAST_CORRELATION)


def for_context(settings: Settings, system: ScoringSystem, *, has_profiles: bool) -> Settings:
    """Refuses what cannot go with context, and gives each query its own statistics. The program has been chosen."""
    query, _ = PROGRAMS[settings.program]
    if query.is_nucleotide:
        raise InputError(f"--context needs a protein query, and this one is nucleotides ({settings.program})")
    if not _is_for_amino_acids(system.matrix):
        raise OptionError(f"--context needs a matrix of amino acids, and {system.matrix.name} does not score like one")
    if system.letters != AMINO_ACIDS:
        raise OptionError("--context needs a background that has the twenty amino acids and no other letter")
    if has_profiles:
        raise OptionError("--context makes a profile of a plain sequence, and this query is an alignment or a profile")
    if system.frameshifts:
        raise OptionError("--context searches with a profile, and does not go with --frameshift")
    if settings.seeded:
        raise OptionError("--context searches exactly, and does not go with --seeded")
    if settings.composition == "adjust":
        raise OptionError("--context takes the place of the matrix, and does not go with --composition adjust")
    if settings.statistics == "tail":
        raise OptionError("--context fits each query's own statistics, and does not go with --statistics tail")
    return settings if settings.statistics == "none" else replace(settings, statistics="fit")
