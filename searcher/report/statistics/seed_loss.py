"""An audit of seeds, as text and as JSON."""

from typing import Any

from searcher.audit.seed_loss import SeedLoss


def describe(loss: SeedLoss) -> str:
    lines = [
        f"{loss.n_queries:,} samples of {loss.queries} against {loss.database}",
        f"{loss.program}, {loss.scoring}",
        "",
        f"{'E <=':>6} {'exact hits':>11} {'kept':>9} {'share':>7}   95% interval",
    ]
    for level in loss.levels:
        share = f" {level.share:7.1%}   {level.low:.1%} to {level.high:.1%}" if level.exact else ""
        lines.append(f"{level.evalue:6g} {level.exact:11,} {level.kept:9,}{share}")
    times = f"The exact search took {loss.exact_seconds:.2f} s, and the seeded one {loss.seeded_seconds:.2f} s."
    return "\n".join([*lines, "", times])


def summary(loss: SeedLoss) -> dict[str, Any]:
    return vars(loss) | {"levels": [level._asdict() for level in loss.levels]}
