"""Seeds that suit a scoring system. Scores are in points of the plain table; benchmarks/seeds.py gave the constants."""

import itertools
import math
import random
from typing import NamedTuple

import numpy as np

from calib.methods.ungapped import ungapped_parameters
from calib.scoring.alphabet import BASES, N_CODES, PADDING, codes_of
from calib.scoring.system import ScoringSystem
from calib.simd.bits import WORD_LETTERS
from searcher.align.base_seeds import ByteScores
from searcher.align.pairs import HIDDEN
from searcher.align.scores import PlainScores
from searcher.align.words import NO_CLASS
from searcher.align.xdrop import XdropScoring
from searcher.arrays import UNCHANGED
from searcher.sequences.codes import LETTER, MASKED, code_of
from searcher.settings import BlastRules

# For residues, classes and words are made so that these chances hold under the scoring system's own frequencies.
CLASS_CHANCE = 0.11  # that two random letters share a class
WORD_CHANCE = 2e-5  # that two random places share a word
RESIDUE_DROP_BITS = 9  # the fall in score that ends the ungapped check of a seed
CLASS_SIZE = 16  # a letter's number in its class has four bits

# For bases, BLAST's: the ungapped score that a seed needs, and the falls in score that end an extension.
BASE_TRIGGER_BITS, TRIAL_DROP_BITS, BASE_FINAL_DROP_BITS, GAPLESS_DROP_BITS = 27, 30, 100, 20
MEGABLAST_GAPLESS_DROP_BITS = 40  # megablast's own grows with the sequences, to this for 10 kb against a bacterium
DEFAULT_WORD_SIZE = 11
SHORTEST_INDEXED, LONGEST_INDEXED = 11, 16  # letters of the word that stands for a longer run
SPACED_WORD = "101101100101101101"  # dc-megablast's default, which skips the third bases of codons

_NEVER = -(2**30)
_STAND_INS = "EFIJL"  # no nucleotide uses these letters, so they can stand for A, C, G, T and N under a mask


class Effort(NamedTuple):
    """How hard the seeds of residues are sought."""

    n_shapes: int
    likeness_chance: float
    """The share of chance words that have enough like letters around them."""


# The BLAST+ commands try harder, as the usual effort misses 1 in 500 of the strong hits between distant proteomes.
USUAL_EFFORT, BLAST_EFFORT = Effort(4, 0.01), Effort(5, 0.03)


class ChanceScores(NamedTuple):
    """Random sequences of lengths m and n have K m n exp(-lambda S) gapless alignments of S points or more."""

    nats_per_point: float
    log_k: float

    @classmethod
    def of(cls, system: ScoringSystem, scores: PlainScores) -> "ChanceScores":
        return cls(system.ungapped.lambda_ * scores.unit, math.log(ungapped_parameters(system).K))

    def points_of_bit_score(self, bits: float) -> int:
        return max(int((bits * math.log(2) + self.log_k) / self.nats_per_point), 1)


def drop_points(bits: float, nats_per_point: float) -> int:
    """Gives the least fall in points that is more than so many bits."""
    return int(bits * math.log(2) / nats_per_point) + 1


class ResidueSeeds(NamedTuple):
    query_bytes: np.ndarray
    subject_bytes: np.ndarray
    """These two turn a stored code into the byte that seeds are made of."""
    table: np.ndarray
    """The points for a query's byte and a subject's."""
    n_classes: int
    shapes: list[np.ndarray]
    min_likeness: np.ndarray
    """What a word needs around it, by how many of the letters that are counted lie within the query."""
    chance: ChanceScores
    drop: int


class Word(NamedTuple):
    shape: np.ndarray
    """The offsets of the letters that are indexed."""
    run_length: int
    """The run of identical bases that the word stands for, or 0 if it is spaced."""


class Trims(NamedTuple):
    """Whether an alignment loses a stretch that adds nothing to its score, at the subject's start and at its end."""

    start: bool
    end: bool


class BaseSeeds(NamedTuple):
    words: list[Word]
    byte_scores: ByteScores
    chance: ChanceScores
    codes: np.ndarray
    """This turns a code with its masks into one that the extension's table has."""
    extension: XdropScoring
    trial_drop: int
    trims: Trims
    reports_whole: bool
    """Whether an extension is reported whole where blastn would, though a part scores more. megablast never does."""


def letter_classes(system: ScoringSystem) -> list[list[int]]:
    """Joins the two classes whose letters stand in for each other most readily, until a match is likely enough."""
    classes, frequencies = [[letter] for letter in range(len(system.letters))], system.frequencies
    aligned = np.outer(frequencies, frequencies) * np.exp(system.ungapped.lambda_ * system.scores)
    aligned = aligned + aligned.T  # how often two classes face each other in true alignments
    while len(classes) > 2 and (len(classes) > NO_CLASS or frequencies @ frequencies < CLASS_CHANCE):
        odds = np.tril(aligned / np.outer(frequencies, frequencies), -1)
        sizes = np.array([len(members) for members in classes])
        odds[sizes[:, None] + sizes > CLASS_SIZE] = 0
        later, earlier = np.unravel_index(odds.round(9).argmax(), odds.shape)
        classes[earlier] += classes.pop(later)
        joining = np.delete(np.eye(len(frequencies)), later, axis=0)
        joining[earlier, later] = 1
        frequencies, aligned = joining @ frequencies, joining @ aligned @ joining.T
    return classes


def spaced_shapes(weight: int, count: int) -> list[np.ndarray]:
    """Gives shapes of `weight` letters. The first has no spaces, for short matches. The others are ever wider."""
    draw, shapes = random.Random(1).random, [tuple(range(weight))]
    for attempt in itertools.count():
        if len(shapes) == count:
            break
        span = min(weight + 2 + attempt % (2 * weight), WORD_LETTERS // 2)
        inner = sorted(range(1, span - 1), key=lambda _: draw())[: weight - 2]
        if (shape := (0, *sorted(inner), span - 1)) not in shapes:
            shapes.append(shape)
    return [np.array(shape) for shape in shapes]


def _class_bytes(system: ScoringSystem, classes: list[list[int]], no_class: int) -> np.ndarray:
    """Gives each letter's code a byte, with its class in the high bits and its number in the class in the low bits."""
    letter_codes = np.array(codes_of(system.letters))
    other_codes = [code for code in range(PADDING) if code not in letter_codes]
    numbered = np.full(N_CODES, no_class << 4 | CLASS_SIZE - 1)
    numbered[other_codes] = no_class << 4 | np.minimum(np.arange(len(other_codes)), CLASS_SIZE - 2)
    for number, members in enumerate(classes):
        numbered[letter_codes[members]] = number << 4 | np.arange(len(members))
    return numbered


def _min_likeness(class_chance: float, identity_chance: float, weight: int, share: float) -> np.ndarray:
    """Gives the likeness that only this share of chance words reaches, for each number of letters up to a window.

    A letter counts 2 if it is the same on both sides, and 1 if it is of the same class, as those of the word all are.
    """
    of_any_letter = np.array([1 - class_chance, class_chance - identity_chance, identity_chance])
    of_word_letter = np.append(0, of_any_letter[1:]) / class_chance
    chances, min_likeness = np.ones(1), []
    for n_letters in range(WORD_LETTERS + 1):
        min_likeness.append(np.searchsorted(chances.cumsum(), 1 - share))
        chances = np.convolve(chances, of_word_letter if n_letters < weight else of_any_letter)
    return np.array(min_likeness, np.uint8)


def residue_seeds(system: ScoringSystem, scores: PlainScores, effort: Effort) -> ResidueSeeds:
    classes, frequencies, chance = letter_classes(system), system.frequencies, ChanceScores.of(system, scores)
    class_chance = sum(frequencies[members].sum() ** 2 for members in classes)
    weight = round(math.log(WORD_CHANCE) / math.log(min(class_chance, 0.9)))
    weight = min(max(weight, 3), LONGEST_INDEXED)

    # Letters in no class differ between the two sides, so that they are never counted as alike.
    query_bytes, subject_bytes = _class_bytes(system, classes, NO_CLASS), _class_bytes(system, classes, NO_CLASS + 1)
    table = np.full((256, 256), _NEVER, np.int32)
    table[np.ix_(query_bytes[:PADDING], subject_bytes[:PADDING])] = scores.table[:PADDING, :PADDING]
    return ResidueSeeds(
        query_bytes=query_bytes[UNCHANGED & LETTER].astype(np.uint8),
        subject_bytes=subject_bytes[UNCHANGED & LETTER].astype(np.uint8),
        table=table,
        n_classes=len(classes),
        shapes=spaced_shapes(weight, effort.n_shapes),
        min_likeness=_min_likeness(class_chance, frequencies @ frequencies, weight, effort.likeness_chance),
        chance=chance,
        drop=drop_points(RESIDUE_DROP_BITS, chance.nats_per_point),
    )


def _base_words(word_size: int, rules: BlastRules | None) -> list[Word]:
    run_length = min(word_size, WORD_LETTERS)  # a shorter run only finds more
    n_indexed = min(max(run_length // 2 + 2, SHORTEST_INDEXED), LONGEST_INDEXED, run_length)
    words = [Word(np.arange(n_indexed), run_length)]
    if rules and rules.spaced_words:
        words.append(Word(np.flatnonzero([place == "1" for place in SPACED_WORD]), 0))
    return words


def _byte_scores(scores: PlainScores, nats_per_point: float) -> ByteScores:
    """The ungapped check knows only whether two bases are the same, so it takes a mean score for each kind.

    Mismatches get the score of their mean odds, which one very negative score cannot drag down.
    """
    among_bases = scores.table[np.ix_(codes_of(BASES), codes_of(BASES))]
    is_match = np.eye(len(BASES), dtype=bool)
    mismatch_nats = np.logaddexp.reduce(nats_per_point * among_bases[~is_match]) - math.log((~is_match).sum())
    return ByteScores.of(math.ceil(among_bases[is_match].mean()), math.ceil(round(mismatch_nats / nats_per_point, 6)))


def _with_stand_ins(table: np.ndarray, cap: int) -> tuple[np.ndarray, np.ndarray]:
    """An extension knows no masks, so masked bases get letters of their own. Gives the codes, and their table."""
    bases, stand_ins = codes_of(BASES + "N"), codes_of(_STAND_INS)
    codes = np.where(UNCHANGED & MASKED, stand_ins[-1], UNCHANGED & LETTER).astype(np.uint8)
    codes[np.array(bases) | HIDDEN] = stand_ins
    meanings = np.arange(N_CODES)
    meanings[stand_ins], meanings[PADDING] = bases, code_of("N")
    table = table[np.ix_(meanings, meanings)]
    table[stand_ins] = np.minimum(table[stand_ins], cap)
    table[:, stand_ins] = np.minimum(table[:, stand_ins], cap)
    return codes, table


def _final_drop_bits(system: ScoringSystem, rules: BlastRules | None) -> float:
    if rules and system.gaps is None:
        return MEGABLAST_GAPLESS_DROP_BITS if rules.is_greedy else GAPLESS_DROP_BITS
    return max(rules.final_drop_bits, TRIAL_DROP_BITS) if rules and rules.final_drop_bits else BASE_FINAL_DROP_BITS


def base_seeds(
    system: ScoringSystem, scores: PlainScores, lambda_: float, cap: int, word_size: int, rules: BlastRules | None
) -> BaseSeeds:
    """`lambda_` is that of the alignments, with their gaps. Two letters under a mask score at most `cap`."""
    codes, table = _with_stand_ins(scores.table, cap)
    drop = drop_points(_final_drop_bits(system, rules), lambda_ * scores.unit)
    if rules and system.gaps is None:
        drop += 1  # BLAST rounds this one up
    trims = Trims(start=False, end=False)
    if rules:
        trims = Trims(start=not rules.is_greedy or system.gaps is None, end=True)
    return BaseSeeds(
        words=_base_words(word_size, rules),
        byte_scores=_byte_scores(scores, system.ungapped.lambda_ * scores.unit),
        chance=ChanceScores.of(system, scores),
        codes=codes,
        extension=XdropScoring.of(table, scores.steps, drop),
        trial_drop=min(drop_points(TRIAL_DROP_BITS, lambda_ * scores.unit), drop),
        trims=trims,
        reports_whole=rules is not None and not rules.is_greedy,
    )
