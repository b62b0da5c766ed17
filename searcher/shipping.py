"""`python -m searcher.shipping` regenerates db/shipped: a set for each line of systems.txt there, and the tails."""

import shlex

import click

from calib.methods.estimate import estimate
from calib.runtime.files import replacing
from calib.runtime.notices import no_progress
from db.exchange import exported
from db.shipped.sets import DIRECTORY, shipped_path
from db.shipped.tails import curves_text, tails_path
from searcher.cli.options import scoring_options, threads_option
from searcher.systems.scoring import Scoring, resolve
from searcher.systems.tails import measured_curves

PRECISION = 0.0005
TAIL_MATRICES = "BLOSUM62", "PAM30"


@click.command()
@scoring_options
def _listed(scoring: Scoring) -> Scoring:
    return scoring


def listed_scorings() -> list[Scoring]:
    lines = (shlex.split(line, comments=True) for line in (DIRECTORY / "systems.txt").read_text().splitlines())
    return [_listed.main(words, standalone_mode=False) for words in lines if words]


@click.command()
@click.option("--missing", is_flag=True, help="Keep the sets that exist, as when going on after an interruption.")
@threads_option
def regenerate(missing: bool, threads: int | None) -> None:
    """Calibrate every listed system, and remove the sets of those that are no longer listed."""
    systems = {shipped_path(system): system for system in map(resolve, listed_scorings())}
    for stale in set(DIRECTORY.glob("*.json")) - set(systems):
        stale.unlink()
    for path, system in systems.items():
        if not (missing and path.exists()):
            parameters = estimate(system, precision=PRECISION, threads=threads)
            with replacing(path) as stream:
                stream.write(exported([parameters]))
            click.echo(f"{system}: lambda {parameters.lambda_:.5f}, K {parameters.K:.4f}, {parameters.seconds:.1f} s")
    for system in (resolve(Scoring(name)) for name in TAIL_MATRICES):
        if not (missing and tails_path(system).exists()):
            with replacing(tails_path(system)) as stream:
                stream.write(curves_text(system, measured_curves(system, None, threads, no_progress)).encode())
            click.echo(f"{system}: tails")


if __name__ == "__main__":
    regenerate()
