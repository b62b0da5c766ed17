"""Tables as named tuples of columns, and sequences as spans of one buffer."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from calib.simd.compiler import kernel

Table = TypeVar("Table", bound=tuple[Any, ...])

UNCHANGED = np.arange(256, dtype=np.uint8)


class Spans(NamedTuple):
    """Sequences letters[start:end], of bytes."""

    letters: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def in_a_row(cls, letters: np.ndarray, lengths: np.ndarray) -> "Spans":
        ends = lengths.cumsum(dtype=np.int64)
        return cls(letters, ends - lengths, ends)

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> "Spans":
        letters = np.frombuffer(bytearray().join(texts), np.uint8)
        return cls.in_a_row(letters, np.fromiter(map(len, texts), np.int64, len(texts)))

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    @property
    def offsets(self) -> np.ndarray:
        """Of spans that lie in a row: where each starts, and where the last ends."""
        return np.append(self.starts, len(self.letters))

    def take(self, which: np.ndarray | slice) -> "Spans":
        return Spans(self.letters, self.starts[which], self.ends[which])

    def parts(self, starts: np.ndarray, ends: np.ndarray) -> "Spans":
        """Of each sequence, as much of [start, end) as it has."""
        return Spans(self.letters, self.starts + np.maximum(starts, 0), np.minimum(self.starts + ends, self.ends))

    def gathered(
        self, table: np.ndarray = UNCHANGED, backward: np.ndarray | None = None, padding: int = 0, fill: int = 0
    ) -> "Spans":
        """A copy in a row, with each byte looked up in the table. Those marked `backward` are reversed.

        With `padding`, each starts at a multiple of it, and has at least so many bytes of `fill` on both sides.
        """
        lengths = self.lengths
        if padding:
            sizes = lengths + -lengths % padding + padding
            starts, letters = starts_of(sizes) + padding, np.full(sizes.sum() + 2 * padding, fill, np.uint8)
        else:
            starts, letters = starts_of(lengths), np.empty(lengths.sum(), np.uint8)
        if backward is None:
            backward = np.zeros(len(lengths), bool)
        _gather(read_only(self.letters), np.ascontiguousarray(self.starts), lengths, backward, table, starts, letters)
        return Spans(letters, starts, starts + lengths)

    def texts(self) -> list[bytes]:
        letters, starts, ends = self.gathered()
        whole = letters.tobytes()
        return [whole[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


@kernel
def _gather(
    letters: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    backward: np.ndarray,
    table: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(starts)):
        first, step = (starts[k] + lengths[k] - 1, -1) if backward[k] else (starts[k], 1)
        to = places[k]
        for at in range(lengths[k]):
            out[np.uint64(to + at)] = table[letters[np.uint64(first + step * at)]]


def read_only(array: np.ndarray) -> np.ndarray:
    """As a mapped file is. A kernel that got both kinds of array would be compiled twice."""
    view = array.view()
    view.flags.writeable = False
    return view


def rows(table: Table, which: np.ndarray) -> Table:
    """The rows at these places, or where this mask is set."""
    places = which.nonzero()[0] if which.dtype == bool else which
    return type(table)(*[column.take(places) for column in table])


def stacked(tables: Sequence[Table]) -> Table:
    """The rows of one or more tables, one after the other."""
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*map(joined, zip(*tables, strict=True)))


def joined(parts: Sequence[Any]) -> Any:
    """Arrays or Spans, one after the other."""
    if not isinstance(parts[0], Spans):
        return np.concatenate(parts)
    letters, starts, ends = map(np.concatenate, zip(*parts, strict=True))
    sizes = np.array([len(part.letters) for part in parts])
    shifts = starts_of(sizes).repeat([len(part.starts) for part in parts])
    return Spans(letters, starts + shifts, ends + shifts)


def starts_of(sizes: np.ndarray) -> np.ndarray:
    """Where things of these sizes start, when they lie in a row."""
    return sizes.cumsum() - sizes


def ranks(sizes: np.ndarray) -> np.ndarray:
    """0, 1, ... size - 1 for each size in turn."""
    return np.arange(sizes.sum()) - starts_of(sizes).repeat(sizes)


class Runs(NamedTuple):
    """Stretches of neighbouring rows. The keys 7, 7, 7, 2, 7 have the firsts 0, 3, 4 and the sizes 3, 1, 1."""

    firsts: np.ndarray
    sizes: np.ndarray


def runs(*keys: np.ndarray) -> Runs:
    """Finds the runs of neighbouring rows that agree in all the keys."""
    is_edge = np.ones(len(keys[0]) + 1, bool)
    is_edge[1:-1] = False
    for key in keys:
        is_edge[1:-1] |= key[1:] != key[:-1]
    edges = np.flatnonzero(is_edge)
    return Runs(edges[:-1], edges[1:] - edges[:-1])


def ranges(firsts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Lists first, first + 1, ... first + size - 1 for each range in turn."""
    return firsts.repeat(sizes) + ranks(sizes)


class Groups(NamedTuple):
    """Rows that are grouped by their keys. The groups are numbered in the keys' sorted order."""

    first_rows: np.ndarray
    group_of_row: np.ndarray

    def any(self, flags: np.ndarray) -> np.ndarray:
        """Tells for each row whether any row of its group has the flag."""
        return np.bincount(self.group_of_row, flags)[self.group_of_row] > 0


def distinct(*keys: np.ndarray) -> Groups:
    """Groups the rows that agree in all the keys, wherever they stand."""
    order = sort_order(*keys)
    equal = runs(*[key[order] for key in keys])
    group_of_row = np.empty(len(order), np.int64)
    group_of_row[order] = np.arange(len(equal.firsts)).repeat(equal.sizes)
    return Groups(order[equal.firsts], group_of_row)


def best_of_group(scores: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Gives for each row the row with the highest score among those with the same keys. The first wins a tie."""
    best_first = np.argsort(-scores, kind="stable")
    groups, best_rows = distinct(*(key[best_first] for key in keys)), np.empty_like(best_first)
    best_rows[best_first] = best_first[groups.first_rows[groups.group_of_row]]
    return best_rows


def sort_order(*keys: np.ndarray) -> np.ndarray:
    """Gives the rows in the order of the first key, then of the second, and so on. Equal rows keep their order."""
    return np.lexsort(keys[::-1])


def slices(costs: np.ndarray, budget: float) -> list[slice]:
    """Cuts rows into runs that each cost about the budget. A row that costs more ends its run."""
    if costs.sum() <= budget:
        return [slice(0, len(costs))] if len(costs) else []
    firsts, sizes = runs(starts_of(costs) // budget)
    return list(map(slice, firsts.tolist(), (firsts + sizes).tolist()))
