"""Profiles as text files, which can be queries again. docs/profiles.md describes the format."""

import math
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError, OptionError
from calib.scoring.profile import Prior, Profile
from calib.scoring.system import ScoringSystem
from searcher.profiles.checkpoints import Checkpoint, read_checkpoints
from searcher.sequences.codes import LETTER, encode
from searcher.sequences.formats import CHECKPOINT_TYPE, PROFILE_SIGNATURE
from searcher.sequences.reading import Record, Source, source_name, whole_text
from searcher.sequences.text import text_blocks

FORMAT = 1
_HEAD_BYTES = 32  # enough for either signature


class OwnProfile(NamedTuple):
    record: Record
    matrix: str
    lambda_: float
    letters: str
    scores: np.ndarray
    """In the matrix's units, by position and by those letters."""
    counts: np.ndarray

    def under(self, system: ScoringSystem, prior: Prior, unit: int, name: str) -> Profile:
        if self.letters != system.letters or not math.isclose(self.lambda_, system.ungapped.lambda_, rel_tol=1e-5):
            made_for = f"the profile was made for {self.matrix}, not for {system.matrix.name} with this background"
            raise OptionError(f"{name}: {made_for}; give the same --matrix and --background")
        if (
            self.scores % unit
        ).any() or not prior.lowest * unit <= self.scores.min() <= self.scores.max() <= prior.highest * unit:
            raise InputError(f"{name}: the profile is damaged: it has a score that {self.matrix} cannot give")
        scores = prior.table[encode(self.record.letters) & LETTER]
        scores[:, prior.codes] = self.scores // unit
        return Profile(scores, self.counts)


SavedProfile = OwnProfile | Checkpoint
"""Each has its query as `record`, and gives its Profile `under` a scoring system."""


def profile_text(record: Record, profile: Profile, system: ScoringSystem, prior: Prior, unit: int) -> str:
    lines = [
        f"{PROFILE_SIGNATURE} {FORMAT}",
        f"query {record.title}",
        f"matrix {' '.join(system.matrix.name.split())}",
        f"lambda {system.ungapped.lambda_:.7g}",
        f"letters {system.letters}",
        f"length {len(record.letters)}",
    ]
    rows = zip(
        record.letters.decode(), (profile.scores[:, prior.codes] * unit).tolist(), profile.counts.tolist(), strict=True
    )
    for position, (letter, scores, counts) in enumerate(rows, 1):
        lines.append(
            " ".join([f"{position:<5} {letter}", *(f"{x:3}" for x in scores), "", *(f"{x:.4g}" for x in counts)])
        )
    return "\n".join([*lines, "//", ""])


def is_profile(source: Source) -> bool:
    """A pipe cannot be looked into, so a profile must be text or a regular file."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        with open(source, "rb") as file:
            start = file.read(_HEAD_BYTES)
        source = start.decode("utf-8-sig", "replace") if start.isascii() else next(text_blocks(source), "")
    return isinstance(source, str) and source.startswith((PROFILE_SIGNATURE, CHECKPOINT_TYPE))


def read_profiles(source: Source) -> Iterator[SavedProfile]:
    """Reads searcher's own format, or psiblast's checkpoints."""
    name, text = source_name(source), whole_text(source) or ""
    return read_checkpoints(text, name) if text.startswith(CHECKPOINT_TYPE) else _own_profiles(text.splitlines(), name)


def _own_profiles(lines: list[str], name: str) -> Iterator[OwnProfile]:
    number = 0

    def words(key: str) -> str:
        nonlocal number
        if number == len(lines):
            raise InputError(f"{name}: the profile is damaged: it is cut short after line {number}")
        line, number = lines[number].strip(), number + 1
        if not (line + " ").startswith(key + " "):
            raise ValueError(f"it should start with {key!r}")
        return line.removeprefix(key).strip()

    try:
        while any(line.strip() for line in lines[number : number + 5]):
            if (version := words(PROFILE_SIGNATURE)) != str(FORMAT):
                raise InputError(f"{name}: profile format {version[:20]} is unknown; a later searcher may read it")
            title, matrix, lambda_, letters = words("query"), words("matrix"), float(words("lambda")), words("letters")
            rows = [_position(words(str(k + 1)), len(letters)) for k in range(int(words("length")))]
            if words("//") or not rows or not title:
                raise ValueError("a profile needs a title, some positions, and then //")
            sequence, scores, counts = zip(*rows, strict=True)
            record = Record(title, "".join(sequence).encode())
            yield OwnProfile(record, matrix, lambda_, letters, np.array(scores), np.array(counts))
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name}, line {number}: the profile is damaged: {str(error)[:100]}") from None


def _position(line: str, size: int) -> tuple[str, list[int], list[float]]:
    letter, *numbers = line.split() or [""]
    if len(numbers) != 2 * size or len(letter) != 1 or not ((letter.isascii() and letter.isalpha()) or letter == "*"):
        raise ValueError(f"it should have a letter, {size} scores and {size} counts")
    scores, counts = list(map(int, numbers[:size])), list(map(float, numbers[size:]))
    if not all(0 <= count < 1e9 for count in counts) or max(map(abs, scores)) >= 2**30:
        raise ValueError("a number is out of range")
    return letter, scores, counts
