"""Profiles in the format of psiblast's -out_pssm and -in_pssm, which NCBI calls checkpoints.

A checkpoint has the query and, for each position and letter, a frequency and a score. NCBI's name for the frequencies
is freqRatios, but they are not divided by the background. They are all 0 where the query's own letter says it all.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.parameters import Parameters
from calib.runtime.errors import InputError, OptionError
from calib.scoring.background import ROBINSON
from calib.scoring.profile import QUERY_WEIGHT, Prior, Profile
from calib.scoring.system import ScoringSystem
from searcher.profiles.asn1 import Braces, quoted, real, unquoted, values_of_type
from searcher.sequences.codes import LETTER, NCBI_RESIDUES, encode
from searcher.sequences.formats import CHECKPOINT_TYPE
from searcher.sequences.reading import Record

_STANDARD = "".join(ROBINSON).encode()
_COLUMNS = [NCBI_RESIDUES.index(letter) for letter in _STANDARD]
_BACKGROUND = np.array(list(ROBINSON.values())) / sum(ROBINSON.values())
_FORBIDDEN = -32768  # the score of the gap letter
_BYTES_IN_LINE = 39


class Checkpoint(NamedTuple):
    record: Record
    matrix: str
    scores: np.ndarray | None
    """In that matrix's units, by position and standard letter."""
    frequencies: np.ndarray | None

    def under(self, system: ScoringSystem, prior: Prior, unit: int, name: str) -> Profile:
        """A checkpoint has no counts. As in BLAST+, the next round's profile is made from the query and its hits."""
        if system.matrix.kind != "protein":
            raise OptionError(f"{name}: a checkpoint needs a matrix of amino acids, which {system.matrix.name} is not")
        query, codes = encode(self.record.letters) & LETTER, encode(_STANDARD)
        scores = prior.table[query]
        if self.scores is not None and self.matrix.upper() == system.matrix.name.upper():
            points = self.scores * system.matrix.scale / unit
        elif self.frequencies is not None:
            log_odds = np.log(self.frequencies.clip(1e-30) / _BACKGROUND)
            points = np.where(self.frequencies.any(axis=1, keepdims=True), log_odds / prior.nats, scores[:, codes])
        else:
            raise OptionError(f"{name}: the checkpoint has only scores, for {self.matrix}; search with that matrix")
        scores[:, codes] = np.rint(points.clip(prior.lowest, prior.highest))
        return Profile(scores, QUERY_WEIGHT * (query[:, None] == prior.codes))


def read_checkpoints(text: str, name: str) -> Iterator[Checkpoint]:
    try:
        for number, value in enumerate(values_of_type(text, CHECKPOINT_TYPE), 1):
            yield _checkpoint(value, number)
    except ValueError as error:
        raise InputError(f"{name}: the checkpoint is damaged: {str(error)[:100]}") from None


def _checkpoint(value: Braces, number: int) -> Checkpoint:
    pssm = value.braces("pssm")
    if pssm.text("isProtein", "TRUE") != "TRUE":
        raise ValueError("it is not of a protein")
    query, final = pssm.braces("query"), pssm.braces("finalData")
    letters = _letters(query.braces("inst"))
    n_letters, length = int(pssm.text("numRows")), int(pssm.text("numColumns"))
    if length != len(letters) or not max(_COLUMNS) < n_letters <= len(NCBI_RESIDUES):
        raise ValueError(f"a query of {len(letters)} residues does not go with a table of {n_letters} by {length}")

    def table(numbers: Braces) -> np.ndarray | None:
        if not numbers:
            return None
        values = np.array(numbers.numbers())
        if len(values) != n_letters * length or not np.isfinite(values).all():
            raise ValueError(f"a table should have {n_letters} finite numbers for each of {length} positions")
        is_by_letter = pssm.text("byRow", "FALSE") == "TRUE"
        return values.reshape((length, n_letters), order="F" if is_by_letter else "C")[:, _COLUMNS]

    scores, frequencies = table(final.braces("scores")), table(pssm.braces("intermediateData").braces("freqRatios"))
    scaling = float(final.text("scalingFactor", "1"))
    if scores is None and frequencies is None:
        raise ValueError("it has neither scores nor frequencies")
    if not scaling >= 1 or (frequencies is not None and not 0 <= frequencies.min() <= frequencies.max() < 1e6):
        raise ValueError("a number is out of range")
    matrix = value.braces("params").braces("rpsdbparams").text("matrixName", "BLOSUM62")
    record = Record(_title(query) or f"Query_{number}", letters)
    return Checkpoint(record, matrix, None if scores is None else scores / scaling, frequencies)


def _letters(instance: Braces) -> bytes:
    match instance.member("seq-data"):
        case ["ncbistdaa", str(digits)]:
            codes = bytes.fromhex("".join(digits.removesuffix("H").strip("'").split()))
            letters = codes.translate(NCBI_RESIDUES.ljust(256, b"?"))
        case ["iupacaa" | "ncbieaa", str(text)]:
            letters = unquoted(text).encode()
        case _:
            raise ValueError("it lacks the query's sequence")
    if not re.fullmatch(rb"[A-Z*-]+", letters):
        raise ValueError("the query's sequence is no protein")
    return letters.replace(b"-", b"X")


def _title(query: Braces) -> str:
    """Where psiblast has not parsed the query's id, it makes one up, and the title is the whole FASTA header."""
    ids, title = query.braces("id"), query.braces("descr").text("title", "")
    identifier = ids.text("local", "")
    for member in ids:
        if isinstance(fields := member[-1], Braces):
            version = fields.text("version", "")
            identifier = fields.text("accession", "") + (f".{version}" if version else "") or fields.text("tag", "")
    if title and re.fullmatch(r"Query_\d+", identifier):
        identifier = ""
    return " ".join(f"{identifier} {title}".split())


def checkpoint_text(record: Record, scores: np.ndarray, gapped: Parameters, ungapped: Parameters) -> str:
    """`scores` are by position and letter code, in the units of the system that the parameters are for."""
    system, scale = gapped.system, gapped.system.matrix.scale
    table = np.rint(scores[:, encode(NCBI_RESIDUES.replace(b"-", b"X"))] / scale).astype(int)
    table[:, 0] = _FORBIDDEN
    # These are not made to add up to 1, so that BLAST+ gets the same scores back from them.
    frequencies = np.zeros(table.shape)
    frequencies[:, _COLUMNS] = _BACKGROUND * np.exp(ungapped.lambda_ * scores[:, encode(_STANDARD)])
    codes = bytes(map(NCBI_RESIDUES.index, record.letters.upper()))
    hexadecimal = codes.hex("\n", -_BYTES_IN_LINE).upper()
    gap_open, gap_extend = (round(cost / scale) for cost in system.gaps or (0, 0))
    between = ",\n" + " " * 8
    # Programs such as PSIPRED read this line by line, so the layout is psiblast's own.
    return f"""{CHECKPOINT_TYPE} ::= {{
  pssm {{
    isProtein TRUE,
    numRows {len(NCBI_RESIDUES)},
    numColumns {len(codes)},
    byRow FALSE,
    query seq {{
      id {{
        local str "Query_1"
      }},
      descr {{
        title {quoted(record.title)}
      }},
      inst {{
        repr raw,
        mol aa,
        length {len(codes)},
        seq-data ncbistdaa '{hexadecimal}'H
      }}
    }},
    intermediateData {{
      freqRatios {{
        {between.join(map(real, frequencies.ravel().tolist()))}
      }}
    }},
    finalData {{
      scores {{
        {between.join(map(str, table.ravel().tolist()))}
      }},
      lambda {real(gapped.lambda_ * scale)},
      kappa {real(gapped.K)},
      h {real(gapped.H)},
      lambdaUngapped {real(ungapped.lambda_ * scale)},
      kappaUngapped {real(ungapped.K)},
      hUngapped {real(ungapped.H)}
    }}
  }},
  params {{
    pseudocount 0,
    rpsdbparams {{
      matrixName {quoted(system.matrix.name)},
      gapOpen {gap_open},
      gapExtend {gap_extend}
    }}
  }}
}}
"""
