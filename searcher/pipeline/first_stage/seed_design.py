"""Seeds that suit a scoring system. Scores are in the plan's points; benchmarks/seeds.py gave the constants."""

import itertools
import math
import random
from typing import NamedTuple

import numpy as np

from calib.scoring.alphabet import BASES, N_CODES, PADDING, codes_of
from calib.scoring.system import ScoringSystem
from calib.simd.bits import WORD_LETTERS
from searcher.align.base_seeds import ByteScores
from searcher.align.pairs import HIDDEN
from searcher.align.words import NO_CLASS
from searcher.align.xdrop import Extension
from searcher.arrays import UNCHANGED
from searcher.sequences.codes import LETTER, MASKED, code_of
from searcher.settings import BlastRules

# For residues: the chance that two random letters share a class, and that two random places share a word.
CLASS_CHANCE, WORD_CHANCE = 0.11, 2e-5
N_SHAPES = 4
COUNT_CHANCE = 0.01  # that a chance word has enough like letters around it
RESIDUE_DROP_BITS = 9

# For bases, BLAST's: the drops that end a trial extension and the final one.
TRIAL_DROP_BITS, FINAL_DROP_BITS = 30, 100
DEFAULT_WORD_SIZE, LONGEST_INDEXED = 11, 16
SPACED_WORD = "101101100101101101"  # dc-megablast's default, which skips the third bases of codons

_NEVER = -(2**30)


class ResidueSeeds(NamedTuple):
    query_codes: np.ndarray
    subject_codes: np.ndarray
    """From a stored code to the byte that seeds are made of."""
    table: np.ndarray
    """By those bytes."""
    n_classes: int
    shapes: list[np.ndarray]
    min_counts: np.ndarray
    """By how many of the letters around a word lie within the query."""
    nats_per_point: float
    drop: int


class BaseSeeds(NamedTuple):
    words: list[tuple[np.ndarray, int]]
    """Each shape that is indexed, with the run of identical bases that it stands for, or 0 if it is spaced."""
    codes: np.ndarray
    """From a code with its masks to one below N_CODES."""
    extension: Extension
    byte_scores: ByteScores
    nats_per_point: float
    trial_drop: int
    trims: tuple[bool, bool]
    """Whether an alignment loses a stretch that adds nothing to its score: at the subject's start, and at its end."""


def letter_classes(system: ScoringSystem) -> list[list[int]]:
    """Joins the two classes whose letters stand in for each other most readily, until a match is likely enough."""
    p = system.frequencies
    targets = np.outer(p, p) * np.exp(system.ungapped.lambda_ * system.scores)
    classes, targets = [[letter] for letter in range(len(p))], targets + targets.T
    while len(classes) > 2 and (len(classes) > NO_CLASS or p @ p < CLASS_CHANCE):
        odds = np.tril(targets / np.outer(p, p), -1)
        odds[np.add.outer(*[[len(members) for members in classes]] * 2) > 16] = 0
        later, earlier = np.unravel_index(odds.round(9).argmax(), odds.shape)
        classes[earlier] += classes.pop(later)
        joining = np.delete(np.eye(len(p)), later, axis=0)
        joining[earlier, later] = 1
        p, targets = joining @ p, joining @ targets @ joining.T
    return classes


def spaced_shapes(weight: int, count: int) -> list[np.ndarray]:
    """The first has no spaces, for short matches. The others are spread at random, and ever wider."""
    draw, shapes = random.Random(1).random, [tuple(range(weight))]
    for attempt in itertools.count():
        if len(shapes) == count:
            break
        span = min(weight + 2 + attempt % (2 * weight), WORD_LETTERS // 2)
        inner = sorted(range(1, span - 1), key=lambda _: draw())[: weight - 2]
        if (shape := (0, *sorted(inner), span - 1)) not in shapes:
            shapes.append(shape)
    return [np.array(shape) for shape in shapes]


def residue_seeds(system: ScoringSystem, table: np.ndarray, unit: int) -> ResidueSeeds:
    classes, p, own_codes = letter_classes(system), system.frequencies, codes_of(system.letters)
    class_chance = sum(p[members].sum() ** 2 for members in classes)
    weight = min(max(round(math.log(WORD_CHANCE) / math.log(min(class_chance, 0.9))), 3), LONGEST_INDEXED)
    # Other letters are in no class, and differ between the sides, so that they are never counted as alike.
    others = [code for code in range(N_CODES - 1) if code not in own_codes]
    sides = []
    for no_class in NO_CLASS, NO_CLASS + 1:
        codes = np.full(N_CODES, no_class << 4 | 15)
        codes[others] = no_class << 4 | np.minimum(np.arange(len(others)), 14)
        for number, members in enumerate(classes):
            codes[np.take(own_codes, members)] = number << 4 | np.arange(len(members))
        sides.append(codes)
    by_byte = np.full((256, 256), _NEVER, np.int32)
    by_byte[np.ix_(sides[0][:PADDING], sides[1][:PADDING])] = table[:PADDING, :PADDING]

    # A letter counts 2 if it is the same, and 1 if it is of the same class. Those of the word count at least 1.
    one_letter = [1 - class_chance, class_chance - p @ p, p @ p]
    chances, min_counts = np.ones(1), []
    for n_letters in range(WORD_LETTERS + 1):
        min_counts.append(int(np.searchsorted(chances.cumsum(), 1 - COUNT_CHANCE)))
        chances = np.convolve(
            chances, one_letter if n_letters >= weight else np.array([0, *one_letter[1:]]) / class_chance
        )
    nats = system.ungapped.lambda_ * unit
    query_codes, subject_codes = (codes[UNCHANGED & LETTER].astype(np.uint8) for codes in sides)
    shapes, drop = spaced_shapes(weight, N_SHAPES), math.ceil(RESIDUE_DROP_BITS * math.log(2) / nats)
    return ResidueSeeds(
        query_codes, subject_codes, by_byte, len(classes), shapes, np.array(min_counts, np.uint8), nats, drop
    )


def base_seeds(
    system: ScoringSystem,
    table: np.ndarray,
    steps: tuple[int, int],
    unit: int,
    cap: int,
    word_size: int,
    rules: BlastRules | None,
) -> BaseSeeds:
    run_length = min(word_size, WORD_LETTERS)  # a shorter run only finds more
    words = [(np.arange(min(run_length, max(run_length // 2 + 2, 11), LONGEST_INDEXED)), run_length)]
    if rules and rules.spaced_words:
        words.append((np.flatnonzero(np.array(list(SPACED_WORD)) == "1"), 0))
    # Letters that no nucleotide uses stand for the hidden ones.
    shown, hidden = codes_of(BASES + "N"), codes_of("EFIJL")
    codes = np.where(UNCHANGED & MASKED, hidden[-1], UNCHANGED & LETTER).astype(np.uint8)
    codes[np.array(shown) | HIDDEN] = hidden
    meanings = np.arange(N_CODES)
    meanings[hidden], meanings[PADDING] = shown, code_of("N")
    scores = table[np.ix_(meanings, meanings)]
    scores[hidden], scores[:, hidden] = np.minimum(scores[hidden], cap), np.minimum(scores[:, hidden], cap)
    nats = system.ungapped.lambda_ * unit
    # Gaps lower lambda a little, and BLAST's drops count in gapped bits.
    final_bits = max(rules.final_drop_bits, TRIAL_DROP_BITS) if rules and rules.final_drop_bits else FINAL_DROP_BITS
    trial_drop, drop = (math.ceil(1.04 * bits * math.log(2) / nats) for bits in (TRIAL_DROP_BITS, final_bits))
    # The ungapped check knows only whether two bases are the same.
    among = table[np.ix_(codes_of(BASES), codes_of(BASES))]
    match, mismatch = math.ceil(among.diagonal().mean()), math.ceil(among[~np.eye(len(BASES), dtype=bool)].mean())
    extension, trims = Extension.of(scores, steps, drop), (not rules.is_greedy, True) if rules else (False, False)
    return BaseSeeds(words, codes, extension, ByteScores.of(match, mismatch), nats, trial_drop, trims)
