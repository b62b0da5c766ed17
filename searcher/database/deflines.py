"""What a database says of its sequences: ids, titles and taxids. One sequence may have several definition lines."""

from typing import NamedTuple

import numpy as np

from searcher.arrays import Spans, joined, ranks, rows


class Deflines(NamedTuple):
    """A row for each definition line, with those of one sequence together. Every sequence has at least one."""

    owner: np.ndarray
    """The sequence's place among those that were asked for."""
    ordinal: np.ndarray
    """Its place in the whole database, which NCBI calls the OID."""
    is_parsed: np.ndarray
    """If not, the title is the whole FASTA header, and its first word serves as the id."""
    title: Spans
    seqid: Spans
    """gi|11|ref|NP_000011.1|"""
    long_id: Spans
    """ref|NP_000011.1|"""
    versioned: Spans
    """NP_000011.1"""
    accession: Spans
    """NP_000011"""
    label: Spans
    """The id that heads a FASTA record or an alignment."""
    name: Spans
    """AB_HUMAN, of sp|P12345|AB_HUMAN. Most ids have none."""
    gi: np.ndarray
    taxid: np.ndarray
    """These two are 0 where there is none."""
    taxids: Spans
    """Spans of integers: the taxid, and those of further organisms."""
    membership: np.ndarray
    """A bit for each subset of the database that has the line."""

    @classmethod
    def of_titles(cls, titles: Spans, ordinals: np.ndarray) -> "Deflines":
        """For sequences that have only a FASTA header."""
        words, zeros = id_words(titles), np.zeros(len(ordinals), np.int64)
        ids = words, words, words, words, words, words._replace(ends=words.starts)
        no_taxids = Spans(zeros[:0], zeros, zeros)
        return cls(np.arange(len(ordinals)), ordinals, zeros > 0, titles, *ids, zeros, zeros, no_taxids, zeros)

    @property
    def firsts(self) -> np.ndarray:
        """The row that names each sequence."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def preferring(self, is_wanted: np.ndarray) -> "Deflines":
        """Only the wanted lines, of the sequences that have any."""
        has_any = np.bincount(self.owner, is_wanted) > 0
        return rows(self, is_wanted | ~has_any[self.owner])

    def every_taxid(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows and taxids, with an entry for each taxid of each row."""
        sizes = self.taxids.lengths
        return np.arange(len(sizes)).repeat(sizes), self.taxids.letters[self.taxids.starts.repeat(sizes) + ranks(sizes)]

    def headers(self) -> Spans:
        """Each line as FASTA has it, without the `>`."""
        has_both = self.is_parsed & (self.title.lengths > 0)
        zeros = np.zeros(len(has_both), np.int64)
        label = self.label.parts(zeros, self.label.lengths * self.is_parsed)
        return side_by_side(label, Spans.of([b"", b" "]).take(has_both.astype(int)), self.title)


def id_words(titles: Spans) -> Spans:
    """Each title up to its first space or control character."""
    titles = titles.gathered()
    breaks = np.append(np.flatnonzero(titles.letters <= ord(" ")), len(titles.letters))
    return titles._replace(ends=np.minimum(breaks[breaks.searchsorted(titles.starts)], titles.ends))


def side_by_side(*columns: Spans) -> Spans:
    """Each row's texts, joined into one."""
    n_rows = len(columns[0].starts)
    by_row = np.arange(len(columns) * n_rows).reshape(len(columns), n_rows).T.ravel()
    letters = joined(columns).take(by_row).gathered().letters
    return Spans.in_a_row(letters, np.sum([column.lengths for column in columns], axis=0))


def either(condition: np.ndarray, chosen: Spans, other: Spans) -> Spans:
    """As numpy.where, for texts."""
    return joined([other, chosen]).take(np.arange(len(condition)) + len(condition) * condition)
