"""A profile as psiblast writes it: the table of -out_ascii_pssm, and the checkpoint of -out_pssm."""

from dataclasses import replace

import numpy as np

from calib.methods.ungapped import ungapped_parameters
from calib.scoring.profile import PSEUDOCOUNTS, Profile
from searcher.pipeline.iterated.family import Family
from searcher.profiles.checkpoints import checkpoint_text
from searcher.report.context import Context
from searcher.sequences.codes import encode

_PSI_ORDER = "ARNDCQEGHILKMFPSTWYV"


def pssm_checkpoint(run: Context, family: Family, profile: Profile) -> str:
    """It states the matrix's own lambda and K, which BLAST+ expects of any profile on the matrix's scale."""
    assert run.parameters
    ungapped = ungapped_parameters(replace(run.system, gaps=None))
    unit = round(family.prior.nats / ungapped.lambda_)
    return checkpoint_text(family.record, profile.scores * unit, run.parameters, ungapped)


def pssm_table(run: Context, family: Family, profile: Profile) -> str:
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
