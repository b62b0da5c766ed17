"""The network that tells from a residue's neighbours which letters its distant relatives have in its place.

It is a stack of convolutions along the sequence, trained by benchmarks/context_training.py on families from UniProt's
Swiss-Prot (CC BY 4.0). All of its arithmetic is in whole numbers, so that every CPU gives the same result.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.scoring.alphabet import AMINO_ACIDS, N_CODES, codes_of
from calib.simd.compiler import kernel

WEIGHTS_FILE = Path(__file__).with_name("network.npz")

ONE = 1 << 8
"""The number 1 as a layer's input or output. An output of the last layer is in 1 / ONE of a bit."""
WEIGHT_BITS = 11
"""A stored weight is the real one times 2 ** WEIGHT_BITS."""
HIGHEST_INPUT = 32 * ONE - 1
"""Inputs are cut off here, so that no sum can leave 32 bits."""

OUTSIDE, UNKNOWN = len(AMINO_ACIDS), len(AMINO_ACIDS) + 1
"""Beside the amino acids, the network reads a symbol for the places beyond an end, and one for all other letters."""
N_SYMBOLS = UNKNOWN + 1
SYMBOL_OF_CODE = np.full(N_CODES, UNKNOWN, np.uint8)
SYMBOL_OF_CODE[codes_of(AMINO_ACIDS)] = range(len(AMINO_ACIDS))

POSITIONS_AT_ONCE = 1024


class Layer(NamedTuple):
    """One convolution. If it has as many outputs as inputs, they are added to the inputs (He et al. 2016)."""

    weights: np.ndarray
    """By place in the window, input and output."""
    bias: np.ndarray
    spacing: int
    """The distance from one place of the window to the next."""

    @property
    def reach(self) -> int:
        """How far the window extends to each side."""
        return len(self.weights) // 2 * self.spacing

    @property
    def is_residual(self) -> bool:
        return bool(self.weights.shape[1] == self.weights.shape[2])


@functools.cache
def trained_layers() -> tuple[Layer, ...]:
    with np.load(WEIGHTS_FILE) as stored:
        spacings = stored["spacings"].tolist()
        return tuple(Layer(stored[f"weights{k}"], stored[f"bias{k}"], spacing) for k, spacing in enumerate(spacings))


@kernel
def _convolve(inputs: np.ndarray, layer: Layer, outputs: np.ndarray) -> None:
    """Output i is of the window that starts at input i. Negative inputs count as 0, and most inputs are negative."""
    n_places, n_inputs, n_outputs = layer.weights.shape
    for i in range(len(outputs)):
        sums = outputs[i]
        sums[:] = 1 << (WEIGHT_BITS - 1)
        for place in range(n_places):
            for source in range(n_inputs):
                value = np.int32(min(inputs[i + place * layer.spacing, source], HIGHEST_INPUT))
                if value > 0:
                    weights = layer.weights[place, source]
                    for k in range(n_outputs):
                        sums[k] += value * np.int32(weights[k])
        for k in range(n_outputs):
            sums[k] = (sums[k] >> WEIGHT_BITS) + layer.bias[k]


def log_odds(codes: np.ndarray, layers: tuple[Layer, ...]) -> np.ndarray:
    """By position and amino acid, how much more often than usual distant relatives have that letter there.

    The values are in 1 / ONE of a bit, and each position's are known only up to a constant.
    """
    reach = sum(layer.reach for layer in layers)
    symbols = np.pad(SYMBOL_OF_CODE[codes], reach, constant_values=OUTSIDE)
    result = np.empty((len(codes), len(AMINO_ACIDS)), np.int32)
    for start in range(0, len(codes), POSITIONS_AT_ONCE):
        cancellation_point()
        end = start + POSITIONS_AT_ONCE
        values = ONE * np.eye(N_SYMBOLS, dtype=np.int32)[symbols[start : end + 2 * reach]]
        for layer in layers:
            outputs = np.empty((len(values) - 2 * layer.reach, len(layer.bias)), np.int32)
            _convolve(values, layer, outputs)
            if layer.is_residual:
                outputs += values[layer.reach : len(values) - layer.reach]
            values = outputs
        result[start:end] = values
    return result
