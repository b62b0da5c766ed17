"""Words of a query in an index, to be looked up along the subjects.

Sequences lie in one buffer with WORD_LETTERS bytes of padding around each, so that kernels need not know their ends.
A word takes the high four bits of each byte, the letter's class. From class NO_CLASS up, a letter is in no word.
"""

from typing import NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel, signed
from calib.simd.lanes import add, load, splat, store, width
from searcher.arrays import Spans

NO_CLASS = 14
# Words that are indexed at a time, so that the index stays in the caches, and that are looked up in one call.
INDEXED_WORDS, LOOKED_UP = 1 << 19, 1 << 22
BLOCK = 2048  # words whose keys are made together
MATCHES = 2048  # that are listed and then checked together, so that their cache misses overlap
_MOST_LANES = 16
_GOLDEN = 0x9E3779B1

# A word that has come this often in so many letters is a tandem repeat. Its first copies give seeds enough.
MOST_COPIES, REPEAT_WINDOW = 12, 1024
_REPEAT_BITS = 15


class WordIndex(NamedTuple):
    shape: np.ndarray
    """The offsets of a word's letters."""
    n_classes: int
    n_bits: int
    """Of a word's bucket."""
    firsts: np.ndarray
    places: np.ndarray
    """The words in bucket b start at places[firsts[b]:firsts[b + 1]]."""
    is_used: np.ndarray
    """A bit for each of eight parts of a bucket. Most words are turned down by this small table alone."""
    fullest: int
    """The most words in one bucket."""

    def scratch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The keys, slots and words of `fill_keys` and `list_matches`."""
        room = MATCHES + self.fullest + _MOST_LANES
        slots, words = np.empty((2, room + _MOST_LANES), np.int32)
        slots[room:] = range(_MOST_LANES)
        return np.empty(2 * BLOCK, np.int32), slots, words


@inlined
def fill_keys(
    codes: np.ndarray,
    first: int,
    step: int,
    count: int,
    shape: np.ndarray,
    n_classes: int,
    n_bits: int,
    keys: np.ndarray,
) -> None:
    """For the words at first, first + step and so on: eight times the bucket plus its part, or -1 for no word.

    `keys` has room for two blocks.
    """
    for k in range(count):
        keys[k] = keys[BLOCK + k] = 0
    for offset in shape:
        letters, base = codes[first + offset :], np.uint32(n_classes)
        if step == 1:  # apart, so that it runs on the vector units
            for k in range(count):
                keys[k] = np.uint32(keys[k]) * base + (letters[k] >> 4)
                keys[BLOCK + k] |= letters[k] >= NO_CLASS << 4
        else:
            for k in range(count):
                keys[k] = np.uint32(keys[k]) * base + (letters[np.uint64(k * step)] >> 4)
                keys[BLOCK + k] |= letters[np.uint64(k * step)] >= NO_CLASS << 4
    for k in range(count):
        keys[k] = (
            np.int32(np.uint32(np.uint32(keys[k]) * np.uint32(_GOLDEN)) >> np.uint32(29 - n_bits)) | -keys[BLOCK + k]
        )


@inlined
def keep_used(keys: np.ndarray, count: int, is_used: np.ndarray) -> int:
    """Moves the buckets that may hold their word to the front, and puts the words' numbers in the second block."""
    n_kept = 0
    for k in range(count):
        key = keys[k]
        keys[np.uint64(n_kept)], keys[np.uint64(BLOCK + n_kept)] = key >> 3, k
        n_kept += (is_used[np.uint64(max(key, 0) >> 3)] >> (key & 7) & 1) & (key >= 0)
    return n_kept


@inlined
def list_matches(
    keys: np.ndarray, k: int, n_kept: int, firsts: np.ndarray, slots: np.ndarray, words: np.ndarray
) -> tuple[int, int]:
    """Pairs the kept words from k on with the slots of their buckets. Returns the next k, and how many pairs."""
    lanes, n_listed = load(slots, len(slots) - _MOST_LANES), 0
    while k < n_kept and n_listed < MATCHES:
        bucket = np.uint64(keys[k])
        first, end, word = signed(firsts[bucket]), signed(firsts[bucket + np.uint64(1)]), splat(words, keys[BLOCK + k])
        # Whole vectors, so that the size of a bucket seldom decides a branch.
        for slot in range(first, max(end, first + 1), width(slots)):
            store(slots, n_listed + slot - first, add(lanes, splat(slots, slot)))
            store(words, n_listed + slot - first, word)
        k, n_listed = k + 1, n_listed + end - first
    return k, n_listed


@kernel
def _fill_index(
    codes: np.ndarray,
    first: int,
    end: int,
    step: int,
    shape: np.ndarray,
    n_classes: int,
    n_bits: int,
    firsts: np.ndarray,
    places: np.ndarray,
    is_used: np.ndarray,
    keys: np.ndarray,
) -> int:
    """A counting sort. The first pass counts, and the second fills each bucket from its end. Returns `fullest`."""
    fullest = 0
    for is_filling in range(2):
        for start in range(first, end, BLOCK * step):
            count = min(BLOCK, (end - start + step - 1) // step)
            fill_keys(codes, start, step, count, shape, n_classes, n_bits, keys)
            for k in range(count):
                if keys[k] >= 0:
                    bucket = np.uint64(keys[k] >> 3)
                    firsts[bucket] += 1 - 2 * is_filling
                    if is_filling:
                        places[firsts[bucket]] = start + k * step
                        is_used[bucket] |= 1 << (keys[k] & 7)
        total = 0
        for k in range(0 if is_filling else len(firsts)):
            fullest, total = max(fullest, signed(firsts[k])), total + signed(firsts[k])
            firsts[k] = total
    return fullest


def buffer_parts(sequences: Spans, size: int, step: int = 1) -> list[slice]:
    """Of a padded buffer, from the first letter to the last. All are whole steps."""
    first, end = int(sequences.starts[0]), int(sequences.ends[-1])
    size = -(-(end - first) // (step * max(round((end - first) / size), 1))) * step
    return [slice(start, min(start + size, end)) for start in range(first, end, size)]


def index_words(codes: np.ndarray, part: slice, step: int, shape: np.ndarray, n_classes: int) -> WordIndex:
    """Of the words that start in a part of the buffer, at every `step` letters."""
    count = (part.stop - part.start) // step + 1
    n_bits = min(max(count.bit_length(), 12), (n_classes ** len(shape)).bit_length() + 1, 24)
    arrays = np.zeros((1 << n_bits) + 1, np.uint32), np.empty(count, np.uint32), np.zeros(1 << n_bits, np.uint8)
    keys = np.empty(2 * BLOCK, np.int32)
    fullest = _fill_index(codes, part.start, part.stop, step, shape, n_classes, n_bits, *arrays, keys)
    return WordIndex(shape, n_classes, n_bits, *arrays, fullest)


@kernel
def _hide_repeats(
    codes: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    n_bits: int,
    word_mask: int,
    ring: np.ndarray,
    counts: np.ndarray,
) -> None:
    for k in range(len(starts)):
        word, length = 0, ends[k] - starts[k]
        for at in range(length):
            place = np.uint64(starts[k] + at)
            word = (word << n_bits | codes[place] >> 4) & word_mask
            slot = np.uint32(word * _GOLDEN) >> np.uint32(32 - _REPEAT_BITS)
            if at >= REPEAT_WINDOW:
                counts[ring[at & (REPEAT_WINDOW - 1)]] -= 1
            if counts[slot] >= MOST_COPIES:
                codes[place] = NO_CLASS << 4 | codes[place] & 15
            counts[slot] += 1
            ring[at & (REPEAT_WINDOW - 1)] = slot
        for at in range(min(length, REPEAT_WINDOW)):
            counts[ring[at]] = 0


def hide_repeats(codes: np.ndarray, starts: np.ndarray, ends: np.ndarray, n_classes: int) -> None:
    """Takes the later copies of tandem repeats out of all words. Otherwise seeds would grow as length squared."""
    n_bits = max(n_classes - 1, 1).bit_length()
    ring, counts = np.empty(REPEAT_WINDOW, np.uint16), np.zeros(1 << _REPEAT_BITS, np.int16)
    _hide_repeats(codes, starts, ends, n_bits, (1 << 24) - 1, ring, counts)
