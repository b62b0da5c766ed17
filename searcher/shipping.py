"""`python -m searcher.shipping` regenerates db/shipped: a set and its corrections for each line of systems.txt."""

import shlex
from collections.abc import Iterator
from dataclasses import replace

import click

from calib.correction.measuring import measure_correction
from calib.methods.estimate import estimate
from calib.parameters import Parameters
from calib.runtime.files import replacing
from calib.scoring.system import ScoringSystem
from db.exchange import exported
from db.shipped.corrections import SUFFIX, corrections_path
from db.shipped.sets import DIRECTORY, shipped_for, shipped_path
from searcher.cli.options import scoring_options, threads_option
from searcher.pipeline.planning.measured import default_settings, depth_for, measured_model
from searcher.settings import Settings
from searcher.systems.scoring import Scoring, resolve

PRECISION = 0.0005
DEFAULT_SCORINGS = Scoring(), Scoring(reward=2, penalty=-3)
UNGAPPED_SCORINGS = [replace(scoring, ungapped=True) for scoring in DEFAULT_SCORINGS]


@click.command()
@scoring_options
def _listed(scoring: Scoring) -> Scoring:
    return scoring


def listed_scorings() -> list[Scoring]:
    lines = (shlex.split(line, comments=True) for line in (DIRECTORY / "systems.txt").read_text().splitlines())
    return [_listed.main(words, standalone_mode=False) for words in lines if words]


def shipped_settings(parameters: Parameters) -> Iterator[Settings]:
    """Every system ships with what default searches and `--composition off` need. The commonest ship with more."""
    system, default = parameters.system, default_settings(parameters)
    is_default = system.key in {resolve(scoring).key for scoring in DEFAULT_SCORINGS}
    translations = [replace(default, program="tblastx")] if system.matrix.kind == "protein" else []
    usual = [default, *translations, replace(default, composition="off")]
    yield from usual
    if is_default:
        for settings in default, *translations:
            yield replace(settings, composition="rescale")
            yield replace(settings, composition="adjust")
    if is_default or system.key == resolve(Scoring("PAM30")).key:
        yield from (replace(settings, statistics="tail") for settings in usual)


def _write_set(system: ScoringSystem, threads: int | None) -> None:
    parameters = estimate(system, precision=PRECISION, threads=threads)
    with replacing(shipped_path(system)) as stream:
        stream.write(exported([parameters]))
    click.echo(f"{system}: lambda {parameters.lambda_:.5f}, K {parameters.K:.4f}, {parameters.seconds:.1f} s")


def _write_corrections(system: ScoringSystem, threads: int | None) -> None:
    parameters = (shipped_for(system) or estimate(system)).for_system(system)
    corrections = [
        measure_correction(parameters, measured_model(settings, parameters), depth_for(settings), threads)
        for settings in shipped_settings(parameters)
    ]
    with replacing(corrections_path(system)) as stream:
        stream.write(exported(corrections))
    click.echo(f"{system}: {len(corrections)} corrections, {sum(each.seconds for each in corrections):.1f} s")


@click.command()
@click.option("--missing", is_flag=True, help="Keep the files that exist, as when going on after an interruption.")
@click.option("--corrections", "keeps_sets", is_flag=True, help="Keep the sets, as when only a score model changed.")
@threads_option
def regenerate(missing: bool, keeps_sets: bool, threads: int | None) -> None:
    """Calibrate every listed system, and remove the files of those that are no longer listed."""
    gapped = list(map(resolve, listed_scorings()))
    systems = [*gapped, *map(resolve, UNGAPPED_SCORINGS)]
    corrected = [system for system in systems if not system.frameshifts]
    wanted = {*map(shipped_path, gapped), *map(corrections_path, corrected)}
    for stale in {*DIRECTORY.glob("*.json"), *DIRECTORY.glob("*" + SUFFIX)} - wanted:
        stale.unlink()
    for system in systems:
        if system.gaps and not ((missing or keeps_sets) and shipped_path(system).exists()):
            _write_set(system, threads)
        if system in corrected and not (missing and corrections_path(system).exists()):
            _write_corrections(system, threads)


if __name__ == "__main__":
    regenerate()
