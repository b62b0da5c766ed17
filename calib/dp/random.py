"""Random numbers inside kernels."""

import numpy as np

from calib.simd.compiler import inlined


@inlined
def uniform(stream: np.ndarray) -> float:
    """The next number in [0, 1) of Steele, Lea and Flood's SplitMix64, whose state is one uint64."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (stream[0] ^ (stream[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
