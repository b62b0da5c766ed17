"""`python -m searcher.shipping` regenerates the sets in db/shipped, one for each line of systems.txt there."""

import shlex

import click

from calib.methods.estimate import estimate
from calib.runtime.files import replacing
from db.exchange import exported
from db.shipped.sets import DIRECTORY, shipped_path
from searcher.cli.options import scoring_options, threads_option
from searcher.scoring import Scoring, resolve

PRECISION = 0.0005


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


if __name__ == "__main__":
    regenerate()
