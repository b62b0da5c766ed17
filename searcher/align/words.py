"""An index of the queries' words, and the steps that look a subject's words up in it.

Sequences lie in one buffer with 64 bytes of padding around each, so that kernels need not know their ends. That is
WORD_LETTERS, the letters that are compared in one machine word, and has nothing to do with the words of this index.

A *position* is an index into such a buffer. The high four bits of a byte are the letter's class, and a *word* is the
classes of the letters at the offsets of a *shape*. A letter of class NO_CLASS or above is in no word.

Words are hashed into buckets, so the index may pair two different words. Those who use it check each match.
"""

from typing import NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel, signed
from calib.simd.lanes import add, load, splat, store, width
from searcher.arrays import Spans

NO_CLASS = 14
INDEXED_WORDS = 1 << 19  # at a time, so that the index stays in the CPU's caches
LOOKED_UP = 1 << 22  # words in one call of a kernel
BLOCK = 2048  # words that are hashed together
MATCHES = 2048  # that are listed and then checked together, so that their cache misses overlap

# A word that has come MOST_COPIES times in REPEAT_WINDOW letters is a tandem repeat. Its first copies are enough.
MOST_COPIES, REPEAT_WINDOW = 12, 1024
_REPEAT_WORD_MASK, _REPEAT_HASH_BITS = (1 << 24) - 1, 15

_FLAG_BITS = 3  # the last bits of a word's hash, which pick one of the eight flags of its bucket
_MOST_LANES = 16
_GOLDEN = 0x9E3779B1  # the multiplier of Knuth's hash


class WordIndex(NamedTuple):
    shape: np.ndarray
    """The offsets of a word's letters from its first."""
    n_classes: int
    bucket_bits: int
    bucket_starts: np.ndarray
    positions: np.ndarray
    """The words of bucket b start at positions[bucket_starts[b]:bucket_starts[b + 1]]."""
    flags: np.ndarray
    """Eight bits for each bucket, set where a word has that hash. This small table turns most words down."""


class Stretch(NamedTuple):
    """The words at positions start, start + step and so on, up to `stop`."""

    start: int
    stop: int
    step: int


class Block(NamedTuple):
    """Room for the words that are hashed together."""

    hashes: np.ndarray
    word_numbers: np.ndarray
    """After `keep_flagged`, which word of the block each hash belongs to."""

    @classmethod
    def empty(cls) -> "Block":
        return cls(np.empty(BLOCK, np.int32), np.empty(BLOCK, np.int32))


class Matches(NamedTuple):
    """Room for pairs of a query's word and a subject's word. Each check rewrites the two columns for the next."""

    in_query: np.ndarray
    in_subject: np.ndarray
    lane_numbers: np.ndarray

    @classmethod
    def empty(cls, index: WordIndex) -> "Matches":
        room = MATCHES + _fullest_bucket(index.bucket_starts) + _MOST_LANES
        return cls(np.empty(room, np.int32), np.empty(room, np.int32), np.arange(_MOST_LANES, dtype=np.int32))


@kernel
def _fullest_bucket(bucket_starts: np.ndarray) -> int:
    most = np.uint32(0)
    for bucket in range(len(bucket_starts) - 1):
        most = max(most, np.uint32(bucket_starts[np.uint64(bucket + 1)] - bucket_starts[np.uint64(bucket)]))
    return signed(most)


@inlined
def hash_words(codes: np.ndarray, start: int, words: Stretch, index: WordIndex, block: Block) -> int:
    """Hashes a block of the stretch's words from `start` on, and returns their number.

    A position that starts no valid word gets the hash -1.
    """
    step, hashes, is_no_word = words.step, block.hashes, block.word_numbers
    count = min(BLOCK, (words.stop - start + step - 1) // step)
    for k in range(count):
        hashes[k] = is_no_word[k] = 0
    n_classes = np.uint32(index.n_classes)
    for offset in index.shape:
        letters = codes[start + offset :]
        if step == 1:  # apart, so that it runs on the vector units
            for k in range(count):
                letter = letters[k]
                hashes[k] = np.uint32(hashes[k]) * n_classes + (letter >> 4)
                is_no_word[k] |= letter >= NO_CLASS << 4
        else:
            for k in range(count):
                letter = letters[np.uint64(k * step)]
                hashes[k] = np.uint32(hashes[k]) * n_classes + (letter >> 4)
                is_no_word[k] |= letter >= NO_CLASS << 4
    unused_bits = np.uint32(32 - _FLAG_BITS - index.bucket_bits)
    for k in range(count):
        mixed = np.uint32(np.uint32(hashes[k]) * np.uint32(_GOLDEN))
        hashes[k] = np.int32(mixed >> unused_bits) | -is_no_word[k]
    return count


@inlined
def keep_flagged(block: Block, count: int, index: WordIndex) -> int:
    """Keeps the words that the index may hold, as their buckets at the block's front. Returns how many they are."""
    n_kept = 0
    for k in range(count):
        word_hash = block.hashes[k]
        block.hashes[np.uint64(n_kept)] = word_hash >> _FLAG_BITS
        block.word_numbers[np.uint64(n_kept)] = k
        flags = index.flags[np.uint64(max(word_hash, 0) >> _FLAG_BITS)]
        n_kept += (flags >> (word_hash & 7) & 1) & (word_hash >= 0)
    return n_kept


@inlined
def list_matches(block: Block, n_done: int, n_kept: int, index: WordIndex, matches: Matches) -> tuple[int, int]:
    """Pairs further kept words with all the entries of their buckets, until about MATCHES are listed.

    A match has an index into `index.positions`, and the word's number in the block. Returns how many of the kept
    words are done, and how many matches are listed.
    """
    lane_numbers, n_listed = load(matches.lane_numbers, 0), 0
    while n_done < n_kept and n_listed < MATCHES:
        bucket = np.uint64(block.hashes[n_done])
        first = signed(index.bucket_starts[bucket])
        end = signed(index.bucket_starts[bucket + np.uint64(1)])
        word_number = splat(matches.in_subject, block.word_numbers[n_done])
        # Whole vectors, so that the size of a bucket seldom decides a branch.
        for entry in range(first, max(end, first + 1), width(matches.in_query)):
            store(matches.in_query, n_listed + entry - first, add(lane_numbers, splat(matches.in_query, entry)))
            store(matches.in_subject, n_listed + entry - first, word_number)
        n_done += 1
        n_listed += end - first
    return n_done, n_listed


@kernel
def _fill_index(codes: np.ndarray, words: Stretch, index: WordIndex, block: Block) -> None:
    """A counting sort. The first pass finds where each bucket ends, and the second fills it from there."""
    bucket_starts = index.bucket_starts
    for is_filling in range(2):
        for start in range(words.start, words.stop, BLOCK * words.step):
            for k in range(hash_words(codes, start, words, index, block)):
                word_hash = block.hashes[k]
                if word_hash < 0:
                    continue
                bucket = np.uint64(word_hash >> _FLAG_BITS)
                if is_filling:
                    bucket_starts[bucket] -= 1
                    index.positions[bucket_starts[bucket]] = start + k * words.step
                    index.flags[bucket] |= 1 << (word_hash & 7)
                else:
                    bucket_starts[bucket] += 1
        if not is_filling:
            total = 0
            for k in range(len(bucket_starts)):
                total += signed(bucket_starts[k])
                bucket_starts[k] = total


def stretches(sequences: Spans, n_words: int, step: int = 1) -> list[Stretch]:
    """Cuts a padded buffer, from its first letter to its last, into equal stretches of about so many words."""
    first, end = int(sequences.starts[0]), int(sequences.ends[-1])
    n_stretches = max(round((end - first) / (n_words * step)), 1)
    size = -(-(end - first) // (step * n_stretches)) * step
    return [Stretch(start, min(start + size, end), step) for start in range(first, end, size)]


def index_words(codes: np.ndarray, words: Stretch, shape: np.ndarray, n_classes: int) -> WordIndex:
    n_words = (words.stop - words.start) // words.step + 1
    n_different_words = n_classes ** len(shape)
    bucket_bits = min(max(n_words.bit_length(), 12), n_different_words.bit_length() + 1, 24)
    index = WordIndex(
        shape,
        n_classes,
        bucket_bits,
        bucket_starts=np.zeros((1 << bucket_bits) + 1, np.uint32),
        positions=np.empty(n_words, np.uint32),
        flags=np.zeros(1 << bucket_bits, np.uint8),
    )
    _fill_index(codes, words, index, Block.empty())
    return index


@kernel
def _find_first_words(sequences: Spans, byte_of_code: np.ndarray, shape: np.ndarray, has_word: np.ndarray) -> None:
    for k in range(len(has_word)):
        for start in range(sequences.starts[k], sequences.ends[k] - shape[-1]):
            n_letters = 0
            while n_letters < len(shape) and byte_of_code[sequences.letters[start + shape[n_letters]]] >> 4 < NO_CLASS:
                n_letters += 1
            if n_letters == len(shape):
                has_word[k] = True
                break


def have_words(sequences: Spans, byte_of_code: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Tells which sequences, of stored codes, have a word of this shape."""
    has_word = np.zeros(len(sequences.starts), bool)
    _find_first_words(sequences, byte_of_code, shape, has_word)
    return has_word


@kernel
def _hide_repeats(sequences: Spans, class_bits: int, recent_hashes: np.ndarray, counts: np.ndarray) -> None:
    """`counts` has, for each hash, how many of the last REPEAT_WINDOW words have it."""
    codes = sequences.letters
    for k in range(len(sequences.starts)):
        start = sequences.starts[k]
        word, length = 0, sequences.ends[k] - start
        for at in range(length):
            position, oldest = np.uint64(start + at), at & (REPEAT_WINDOW - 1)
            word = (word << class_bits | codes[position] >> 4) & _REPEAT_WORD_MASK
            word_hash = np.uint32(word * _GOLDEN) >> np.uint32(32 - _REPEAT_HASH_BITS)
            if at >= REPEAT_WINDOW:
                counts[recent_hashes[oldest]] -= 1
            if counts[word_hash] >= MOST_COPIES:
                codes[position] = NO_CLASS << 4 | codes[position] & 15
            counts[word_hash] += 1
            recent_hashes[oldest] = word_hash
        for at in range(min(length, REPEAT_WINDOW)):
            counts[recent_hashes[at]] = 0


def hide_repeats(sequences: Spans, n_classes: int) -> None:
    """Takes the later copies of tandem repeats out of all words. Otherwise seeds would grow as length squared."""
    class_bits = max(n_classes - 1, 1).bit_length()
    recent_hashes, counts = np.empty(REPEAT_WINDOW, np.uint16), np.zeros(1 << _REPEAT_HASH_BITS, np.int16)
    _hide_repeats(sequences, class_bits, recent_hashes, counts)
