"""Trains the network behind --context on the families that context_families.py has left in FOLDER.

    python benchmarks/context_training.py FOLDER searcher/profiles/network.npz

The network reads one member of a family, and learns to predict at each position the letters of the members that
are distant from it. The gain over a plain matrix is printed for families that are kept out of the training.
"""

import argparse
import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers import read_fasta

from calib.scoring.alphabet import AMINO_ACIDS
from searcher.profiles.network import N_SYMBOLS, ONE, OUTSIDE, SYMBOL_OF_CODE, UNKNOWN, WEIGHT_BITS, Layer
from searcher.sequences.codes import LETTER, encode

N_LETTERS = len(AMINO_ACIDS)

# A member is distant from another in full up to the first identity, and not at all from the second.
DISTANT_IDENTITY, NEAR_IDENTITY = 0.2, 0.32
SHORTEST_OVERLAP = 40
COPY_IDENTITY = 0.4  # members that are this alike share one vote
MOST_EXAMPLES = 24  # from one family, so that the large ones do not drown the rest
LEAST_MEAN_WEIGHT = 0.15  # an example whose positions weigh less than this is not worth its time
FLANK = 10  # letters on each side of the aligned part
HELD_OUT_EVERY = 40  # families

FIRST_WINDOW, SPACINGS = 11, (1, 2, 4, 8)
BATCH_POSITIONS, SEPARATION = 3072, 8  # a batch is examples in a row, with OUTSIDE symbols between them
HIDDEN_SHARE = 0.02  # of the letters, which the network gets as UNKNOWN
WARM_UP_STEPS, WEIGHT_DECAY = 200, 0.1


class Example(NamedTuple):
    symbols: np.ndarray
    targets: np.ndarray
    """By position and letter, the share among distant members. A row adds up to the position's weight, below 1."""


class Member(NamedTuple):
    name: str
    columns: np.ndarray
    positions: np.ndarray
    """The aligned pairs, as columns of the family and as positions in the member."""


def read_member(line):
    _, name, column, position, cigar = line.split()
    operations = np.array(list("".join(kind * int(count) for count, kind in re.findall(r"(\d+)(\D)", cigar))))
    columns = int(column) - 2 + np.cumsum(operations != "D")
    positions = int(position) - 2 + np.cumsum(operations != "I")
    return Member(name, columns[operations == "M"], positions[operations == "M"])


def distant_letters(members, proteins):
    """By member, column and letter, the votes of the members that are distant from that one."""
    n_columns = max(member.columns[-1] for member in members) + 1
    rows = np.full((len(members), n_columns), UNKNOWN)
    for row, member in zip(rows, members, strict=True):
        row[member.columns] = proteins[member.name][member.positions]
    letters = np.eye(N_SYMBOLS, N_LETTERS, dtype=np.float32)[rows].reshape(len(rows), -1)
    has_letter = (rows < N_LETTERS).astype(np.float32)
    overlaps = has_letter @ has_letter.T
    identities = letters @ letters.T / overlaps.clip(1)
    is_compared = overlaps >= SHORTEST_OVERLAP
    copies = ((identities >= COPY_IDENTITY) & is_compared).sum(axis=1).clip(1)
    distances = ((NEAR_IDENTITY - identities) / (NEAR_IDENTITY - DISTANT_IDENTITY)).clip(0, 1)
    votes = (distances * is_compared / copies).astype(np.float32)
    return (votes @ letters).reshape(len(rows), n_columns, N_LETTERS)


def family_examples(members, proteins, is_used, rng):
    """`is_used` marks the positions of each protein that are in an example already, and is brought up to date."""
    votes, examples = distant_letters(members, proteins), []
    for k in rng.permutation(len(members)):
        name, columns, positions = members[k]
        counts = votes[k, columns]
        shares = counts / (counts.sum(axis=1, keepdims=True) + 1)
        if is_used[name][positions].mean() > 0.5 or shares.sum(axis=1).mean() < LEAST_MEAN_WEIGHT:
            continue
        is_used[name][positions] = True
        start = max(positions[0] - FLANK, 0)
        symbols = proteins[name][start : positions[-1] + 1 + FLANK]
        targets = np.zeros((len(symbols), N_LETTERS), np.float16)
        targets[positions - start] = shares
        examples.append(Example(symbols, targets))
        if len(examples) == MOST_EXAMPLES:
            break
    return examples


def read_families(folder, rng):
    """The examples of each family."""
    records = read_fasta(folder / "clustered_rep_seq.fasta")
    proteins = {title.strip(): SYMBOL_OF_CODE[encode(letters.encode()) & LETTER] for title, letters in records}
    is_used = {name: np.zeros(len(symbols), bool) for name, symbols in proteins.items()}
    with open(folder / "families.tsv") as lines:
        by_seed = itertools.groupby(lines, lambda line: line.split()[0])
        families = [family_examples([*map(read_member, group)], proteins, is_used, rng) for _, group in by_seed]
    return [examples for examples in families if examples]


def batches(examples, reach):
    """Each batch has `reach` more symbols than targets at each end."""
    separator = Example(np.full(SEPARATION, OUTSIDE, np.uint8), np.zeros((SEPARATION, N_LETTERS), np.float16))
    parts, size = [], 0
    for number, example in enumerate(examples, 1):
        parts += [example, separator]
        size += len(example.symbols) + SEPARATION
        if size >= BATCH_POSITIONS or number == len(examples):
            symbols, targets = map(np.concatenate, zip(*parts, strict=True))
            yield Example(np.pad(symbols, reach, constant_values=OUTSIDE), targets.astype(np.float32))
            parts, size = [], 0


class Network:
    """The network of searcher/profiles/network.py in floating point, with its gradients. Outputs are in nats."""

    def __init__(self, width, background, rng):
        def layer(n_places, n_inputs, n_outputs, spacing, spread):
            weights = rng.normal(0, spread, (n_places, n_inputs, n_outputs)).astype(np.float32)
            return Layer(weights, np.zeros(n_outputs, np.float32), spacing)

        self.layers = [
            layer(FIRST_WINDOW, N_SYMBOLS, width, 1, 0.1),
            *(layer(3, width, width, spacing, 0.5 / math.sqrt(3 * width)) for spacing in SPACINGS),
            layer(3, width, width, 1, 0.5 / math.sqrt(3 * width)),
            layer(1, width, N_LETTERS, 1, 0.01),
        ]
        # The middle letter tells far more than any other.
        self.layers[0].weights[FIRST_WINDOW // 2] *= 5
        self.reach = sum(layer.reach for layer in self.layers)
        self.log_background = np.log(background).astype(np.float32)

    def predict(self, symbols):
        """The chance of each letter at each position. What the layers read is kept for `gradients`."""
        values, self._inputs = np.eye(N_SYMBOLS, dtype=np.float32)[symbols], []
        for layer in self.layers:
            length, positive = len(values) - 2 * layer.reach, np.maximum(values, 0)
            starts = range(0, 2 * layer.reach + 1, layer.spacing)
            windows = np.concatenate([positive[start : start + length] for start in starts], axis=1)
            self._inputs.append((positive, windows))
            outputs = windows @ layer.weights.reshape(-1, len(layer.bias))
            outputs += layer.bias
            if layer.is_residual:
                outputs += values[layer.reach : layer.reach + length]
            values = outputs
        odds = np.exp(values + self.log_background)
        return odds / odds.sum(axis=1, keepdims=True)

    def gradients(self, batch):
        """Of the cross-entropy, for the weights and the bias of each layer in turn."""
        chances, found = self.predict(batch.symbols), []
        by_output = (chances * batch.targets.sum(axis=1, keepdims=True) - batch.targets) / BATCH_POSITIONS
        for layer, (positive, windows) in zip(self.layers[::-1], self._inputs[::-1], strict=True):
            found = [(windows.T @ by_output).reshape(layer.weights.shape), by_output.sum(axis=0), *found]
            if layer is self.layers[0]:
                break
            by_input, length = np.zeros_like(positive), len(by_output)
            for place, weights in enumerate(layer.weights):
                by_input[place * layer.spacing :][:length] += by_output @ weights.T
            by_input *= positive > 0
            if layer.is_residual:
                by_input[layer.reach :][:length] += by_output
            by_output = by_input
        return found

    def save(self, path):
        """As whole numbers, with the last layer's outputs in bits."""
        arrays = {"spacings": np.array([layer.spacing for layer in self.layers])}
        for k, layer in enumerate(self.layers):
            scale = 1 / math.log(2) if layer is self.layers[-1] else 1
            weights = np.rint(layer.weights * scale * 2**WEIGHT_BITS)
            assert abs(weights).max() < 2**15, "a weight does not fit in 16 bits"
            arrays[f"weights{k}"] = weights.astype(np.int16)
            arrays[f"bias{k}"] = np.rint(layer.bias * scale * ONE).astype(np.int32)
        np.savez_compressed(path, **arrays)


def orthogonal(matrix):
    """Brings all singular values near 1, by the Newton-Schulz steps of Jordan et al. (2024). It has more rows."""
    matrix = matrix / np.linalg.norm(matrix)
    for _ in range(5):
        gram = matrix.T @ matrix
        matrix = 3.4445 * matrix + matrix @ (2.0315 * gram @ gram - 4.775 * gram)
    return matrix


class Optimiser:
    """Muon (Jordan et al. 2024) for the weights of all layers but the last, and Adam for the rest."""

    def __init__(self, layers):
        self.arrays = [array for layer in layers for array in (layer.weights, layer.bias)]
        self.means = [np.zeros_like(array) for array in self.arrays]
        self.squares = [np.zeros_like(array) for array in self.arrays]
        self.last_weights, self.n_steps = layers[-1].weights, 0

    def step(self, gradients, rate):
        self.n_steps += 1
        rate *= min(self.n_steps / WARM_UP_STEPS, 1)
        for array, gradient, mean, square in zip(self.arrays, gradients, self.means, self.squares, strict=True):
            mean += 0.05 * (gradient - mean)
            is_weights = array.ndim > 1
            if is_weights and array is not self.last_weights:
                direction = orthogonal(mean.reshape(-1, array.shape[-1]))
                # Steps of Adam have a root mean square of about 0.2, and so one rate serves both.
                change = 0.2 * math.sqrt(len(direction)) * direction.reshape(array.shape)
            else:
                square += 0.01 * (gradient**2 - square)
                change = mean / (np.sqrt(square) + 1e-8)
            array -= rate * (change + WEIGHT_DECAY * is_weights * array)


def pair_counts(examples):
    """By an example's symbol and a distant member's letter."""
    identity = np.eye(N_SYMBOLS, dtype=np.float32)
    return 1 + sum((identity[each.symbols].T @ each.targets.astype(np.float32)).astype(float) for each in examples)


def gain(network, examples, matrix):
    """The mean bits by which the network predicts better than `matrix`, the chance of each letter by symbol."""
    bits = weight = 0.0
    for batch in batches(examples, network.reach):
        plain = matrix[batch.symbols[network.reach : -network.reach]]
        bits += (batch.targets * np.log2(network.predict(batch.symbols) / plain)).sum()
        weight += batch.targets.sum()
    return bits / weight


def train(families, width, n_epochs, highest_rate, rng):
    held_out = [example for family in families[::HELD_OUT_EVERY] for example in family]
    examples = [example for k, family in enumerate(families) if k % HELD_OUT_EVERY for example in family]
    n_positions = sum(len(example.symbols) for example in examples)
    print(f"{len(families):,} families, {len(examples):,} examples, {n_positions:,} positions", flush=True)
    counts = pair_counts(examples)
    matrix = counts / counts.sum(axis=1, keepdims=True)
    network = Network(width, counts.sum(axis=0) / counts.sum(), rng)
    optimiser = Optimiser(network.layers)
    n_done, n_in_all = 0, n_epochs * (n_positions + SEPARATION * len(examples))
    for epoch in range(1, n_epochs + 1):
        for batch in batches([examples[k] for k in rng.permutation(len(examples))], network.reach):
            batch.symbols[(rng.random(len(batch.symbols)) < HIDDEN_SHARE) & (batch.symbols < N_LETTERS)] = UNKNOWN
            optimiser.step(network.gradients(batch), highest_rate * (1 - n_done / n_in_all))
            n_done += len(batch.targets)
        seen, unseen = (gain(network, part, matrix) for part in (examples[::HELD_OUT_EVERY], held_out))
        print(f"epoch {epoch}: {seen:.4f} bits over a matrix, and {unseen:.4f} in held-out families", flush=True)
    return network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--width", type=int, default=96, help="the outputs of each inner layer")
    parser.add_argument("--epochs", type=int, default=1)
    parser.add_argument("--rate", type=float, default=0.003)
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    train(read_families(args.folder, rng), args.width, args.epochs, args.rate, rng).save(args.out)
