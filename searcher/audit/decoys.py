"""Sequences that resemble real ones and are related to none."""

import itertools
from typing import Literal

import numpy as np

from calib.scoring.alphabet import BASES, codes_of
from searcher.arrays import Spans
from searcher.sequences.codes import code_of, encode
from searcher.sequences.translation import codon_letters, translated

Kind = Literal["shuffle", "reverse", "markov"]

ORDER = 2
N_STATES = 32


def make_decoys(sequences: list[np.ndarray], kind: Kind, rng: np.random.Generator) -> list[np.ndarray]:
    """One decoy for each sequence of letter codes, of the same length.

    A shuffle keeps the composition. A reversal also keeps repeats and local bias. The Markov chain keeps the
    frequencies of three-letter words over all the sequences, and only the length of each.
    """
    if kind == "reverse":
        return [sequence[::-1] for sequence in sequences]
    if kind == "shuffle":
        return [rng.permutation(sequence) for sequence in sequences]
    return _markov(sequences, rng)


def as_genes(proteins: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """Gives each residue one of its codons in the standard code. A letter that has none gets any codon."""
    is_codon_of = encode(codon_letters(1).encode()) == np.arange(N_STATES)[:, None]
    bases_of_codon = np.array(list(itertools.product(codes_of(BASES), repeat=3)), np.uint8)
    draws = (is_codon_of[protein] + rng.random((len(protein), len(bases_of_codon))) for protein in proteins)
    return [bases_of_codon[by_codon.argmax(axis=1)].ravel() for by_codon in draws]


def as_proteins(sequences: list[np.ndarray]) -> list[np.ndarray]:
    """Translates the first frame of each sequence of bases, and leaves out the stop codons."""
    whole_codons = Spans.of([bases[: len(bases) // 3 * 3].tobytes() for bases in sequences])
    frames = translated(whole_codons, np.zeros(len(sequences), bool), gencode=1)
    return [codes[codes != code_of("*")] for codes in np.split(frames.letters, frames.ends[:-1])]


def _markov(sequences: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    pool = np.concatenate(sequences).astype(np.int64)
    before, last = np.roll(pool, 2), np.roll(pool, 1)
    counts = np.bincount((before * N_STATES + last) * N_STATES + pool, minlength=N_STATES**3).reshape(-1, N_STATES)
    # A word seen once would be followed as in its source. Pseudocounts keep the chain from copying.
    weights = counts + np.bincount(pool, minlength=N_STATES) * (N_STATES / len(pool))
    cumulative = weights.cumsum(1) / weights.sum(1, keepdims=True)
    letters = rng.choice(pool, (max(ORDER, *map(len, sequences)), len(sequences)))
    for k in range(ORDER, len(letters)):
        chances = cumulative[letters[k - 2] * N_STATES + letters[k - 1], :-1]
        letters[k] = (chances <= rng.random((len(sequences), 1))).sum(1)
    return [letters[: len(sequence), k].astype(np.uint8) for k, sequence in enumerate(sequences)]
