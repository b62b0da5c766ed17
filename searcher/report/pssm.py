"""A profile as the table of psiblast's -out_ascii_pssm."""

from dataclasses import replace

import numpy as np

from calib.methods.ungapped import ungapped_parameters
from calib.scoring.profile import PSEUDOCOUNTS
from searcher.pipeline.iterated.family import Family
from searcher.report.context import Context
from searcher.sequences.codes import encode

_PSI_ORDER = "ARNDCQEGHILKMFPSTWYV"


def pssm_table(run: Context, family: Family, is_after_last_round: bool) -> str:
    """A query that no profile has searched for gets the one that its hits give."""
    profile = family.last_profile() if is_after_last_round or not family.profile else family.profile
    prior, scale, own = family.prior, run.system.matrix.scale, family.reports[-1].parameters
    assert run.parameters and own
    # A profile's scores are log odds on the matrix's own scale, so it has the matrix's ungapped lambda.
    ungapped = ungapped_parameters(replace(run.system, gaps=None))
    sets = {
        "Standard Ungapped": ungapped,
        "Standard Gapped": run.parameters,
        "PSI Ungapped": ungapped,
        "PSI Gapped": own,
    }
    codes = encode(_PSI_ORDER.encode())
    counts = np.pad(profile.counts, ((0, 0), (0, 1)))[:, prior.places[codes]]
    scores_of = np.rint(profile.scores[:, codes] * prior.nats / ungapped.lambda_ / scale).astype(int)
    totals, odds = counts.sum(axis=1), np.exp(prior.nats * profile.scores[:, prior.codes])
    chances = odds * prior.background / (odds @ prior.background)[:, None]
    information = (chances * np.log2(chances / prior.background)).sum(axis=1)
    is_alone = ((counts > 0).sum(axis=1) < 2) & (totals <= 1)
    percents = np.rint(100 * counts / totals.clip(1e-9)[:, None]).astype(int)
    lines = [
        "",
        "Last position-specific scoring matrix computed, weighted observed percentages rounded down, "
        "information per position, and relative weight of gapless real matches to pseudocounts",
        " " * 9 + "".join(f"{letter:>4}" for letter in 2 * _PSI_ORDER),
    ]
    for i, letter in enumerate(family.record.letters.decode().upper()):
        scores, shares = ("".join(f" {x:3}" for x in row) for row in (scores_of[i], percents[i]))
        weight = 0.0 if is_alone[i] else max(totals[i] - 1, 0) / PSEUDOCOUNTS
        lines.append(f"{i + 1:5} {letter}  {scores} {shares}  {information[i]:4.2f} {weight:4.2f}")
    lines += ["", f"{'K':>23}{'Lambda':>15}"]
    lines += [f"{name:21}{found.K:6.4f}{found.lambda_ * scale:11.4f}" for name, found in sets.items()]
    return "\n".join([*lines, ""])
