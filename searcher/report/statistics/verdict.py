"""What a calibration means for its user: whether the set can be trusted, for which lengths, and what to run next."""

import shlex
import textwrap
from collections.abc import Mapping
from dataclasses import fields
from typing import NamedTuple

from calib.correction.result import Correction
from calib.parameters import Parameters
from searcher.systems.scoring import Scoring

ROUGH_LAMBDA = 0.01  # this relative error makes an E-value of 1e-30 uncertain by a factor of 2
ROUGH_EVALUE, DECIDING_LEVELS = 0.25, 14  # the error that a correction may have, down to a chance of 1e-6 for a pair
_WIDTH = 110


class Verdict(NamedTuple):
    word: str
    """One of "trusted", "rough" and "one length"."""
    sentences: list[str]
    commands: list[str]

    def __str__(self) -> str:
        paragraph = textwrap.fill(" ".join(["Verdict:", *self.sentences]), _WIDTH)
        return "\n".join([paragraph, "Next:", *(f"  {command}" for command in self.commands)])


def finite_length_verdict(parameters: Parameters, scoring: Scoring) -> Verdict:
    sentences = [
        f"this set describes two sequences of {parameters.length} letters, and no others.",
        f"Its lambda is known to {_percent(parameters)}. Searches need a set for all lengths, and do not use it.",
    ]
    return Verdict("one length", sentences, [_command("calibrate", scoring)])


def frameshift_verdict(parameters: Parameters, scoring: Scoring) -> Verdict:
    is_rough = parameters.lambda_se > ROUGH_LAMBDA * parameters.lambda_
    sentences = [
        f"this set {'is only rough' if is_rough else 'can be trusted'}: lambda is known to {_percent(parameters)}.",
        "With frameshifts, E-values follow the formula at all lengths, which is cautious for short reads.",
        "Real sequences are not random, so let `audit` check them on your own.",
    ]
    commands = [_command("search QUERY DATABASE", scoring), _command("audit DATABASE --query QUERY", scoring)]
    return Verdict("rough" if is_rough else "trusted", sentences, commands)


def verdict(parameters: Parameters, scoring: Scoring, used: Parameters, correction: Correction) -> Verdict:
    """`used` is the set that searches take for this system, and the correction is that set's."""
    is_rough = parameters.lambda_se > ROUGH_LAMBDA * parameters.lambda_
    precision = f"lambda is known to {_percent(parameters)}" if parameters.lambda_se else "lambda and K are exact"
    sentences = [f"this set is only rough: {precision}." if is_rough else f"this set can be trusted: {precision}."]
    commands = [_command("search QUERY DATABASE", scoring), _command("audit DATABASE", scoring)]
    if used.key != parameters.key:
        sentences.append(f"Searches keep to a set that is at least as precise, with lambda {used.lambda_:.5g}.")
    elif is_rough:
        sentences.append("Bit scores and very small E-values will be off until it is made more precise.")
        commands.insert(0, _command("calibrate", scoring))

    lengths = _sure_lengths(correction)
    if lengths:
        sentences.append(
            f"E-values hold for sequences of {lengths[0]} letters or more: they were measured on random ones of up to "
            f"{lengths[-1]}, and follow the formula from there."
        )
    else:
        sentences.append("E-values could be measured only roughly, since chance alignments are so long.")
        sentences.append("Higher gap costs would make them surer.")
    sentences.append("Real sequences are not random, so let `audit` check them on your own database.")
    return Verdict("trusted" if lengths and not is_rough else "rough", sentences, commands)


def _sure_lengths(correction: Correction) -> list[int]:
    """The measured lengths of the shorter sequence, from that at which all longer ones are measured well."""
    lengths, rough = set(), 0
    for curve in correction.curves:
        shorter = min(curve.query_length, curve.subject_length)
        lengths.add(shorter)
        if (curve.errors[:DECIDING_LEVELS] > ROUGH_EVALUE).any():
            rough = max(rough, shorter)
    return sorted(length for length in lengths if length > rough)


def _percent(parameters: Parameters) -> str:
    return f"{100 * parameters.lambda_se / parameters.lambda_:.2g}%"


def _command(start: str, scoring: Scoring) -> str:
    """With the options that gave this scoring."""
    words = []
    for field in fields(scoring):
        value, flag = getattr(scoring, field.name), "--" + field.name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False and not isinstance(value, Mapping):
            words += [flag, f"{value:g}" if isinstance(value, float) else str(value)]
    return f"searcher {start} {shlex.join(words)}".rstrip()
