"""Queries, in the strands and frames that are aligned."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from searcher.sequences.codes import encode
from searcher.sequences.reading import Record
from searcher.sequences.translation import FRAMES, as_dna, reverse_complement, translate
from searcher.settings import Settings


class Frame(NamedTuple):
    number: int
    codes: np.ndarray


class Query(NamedTuple):
    title: str
    length: int
    frames: list[Frame]


def frame_numbers(settings: Settings) -> list[int]:
    numbers = {"blastn": (1, -1), "blastx": FRAMES}.get(settings.program)
    if numbers is None:
        return [0]
    return [number for number in numbers if settings.strand in ("both", "plus" if number > 0 else "minus")]


def prepare_query(record: Record, settings: Settings, mask: Callable[[np.ndarray], None]) -> Query:
    codes = encode(record.letters)
    numbers = frame_numbers(settings)
    if numbers != [0]:
        codes = as_dna(codes)
    if settings.program == "blastx":
        frames = [Frame(number, translate(codes, number, settings.query_gencode)) for number in numbers]
        for frame in frames:
            mask(frame.codes)
    else:
        mask(codes)
        frames = [Frame(number, codes if number >= 0 else reverse_complement(codes)) for number in numbers]
    return Query(record.title, len(codes), [frame for frame in frames if len(frame.codes)])
