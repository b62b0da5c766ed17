"""Sequences that resemble real ones and are related to none."""

from typing import Literal

import numpy as np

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
