"""`searcher calibrate`."""

import json
from typing import TYPE_CHECKING, Any

import click

from calib.methods.estimate import DEFAULT_LENGTH, METHODS
from searcher.cli.options import json_option, plot_option, scoring_options, seed_option, store_option, threads_option
from searcher.cli.terminal import echo, progress_bar

if TYPE_CHECKING:
    from searcher.systems.scoring import Scoring


@click.command()
@scoring_options
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@click.option("--precision", default=0.005, show_default=True, help="Relative standard error wanted for lambda.")
@click.option(
    "--length",
    type=int,
    metavar="N",
    help=f"Estimate for sequences of this length.  [default: {DEFAULT_LENGTH} for direct, censored and declump; "
    "otherwise unlimited]",
)
@click.option("--cutoff", type=float, metavar="SCORE", help="Lowest score to fit.  [default: to suit the precision]")
@seed_option
@threads_option
@store_option
@plot_option
@json_option
def calibrate(scoring: "Scoring", plot: str | None, as_json: bool, **options: Any) -> None:
    """Estimate a scoring system's statistics, store them, and say how far they can be trusted."""
    from searcher.pipeline.planning.measured import Corrections, default_settings
    from searcher.report.statistics.correction import correction_summary
    from searcher.report.statistics.parameter_set import describe, summary
    from searcher.report.statistics.plots import check_plot_path
    from searcher.report.statistics.verdict import finite_length_verdict, frameshift_verdict, verdict
    from searcher.systems import calibration

    if plot is not None:
        check_plot_path(plot, options["store"])
    store, corrections = calibration.open_store(options["store"]), []
    with progress_bar() as progress:
        parameters = calibration.calibrate(scoring, progress=progress, **options)
        if parameters.length:
            judged = finite_length_verdict(parameters, scoring)
        elif parameters.system.frameshifts:
            judged = frameshift_verdict(parameters, scoring)
        else:
            used = calibration.preferred_set(parameters, store)
            source = Corrections(calibration.OptionalStore(store), options["threads"], progress)
            correction = source.correction(default_settings(used), used)
            judged = verdict(parameters, scoring, used, correction)
            corrections = [correction] if used.key == parameters.key else []
    if as_json:
        more = {"evidence": parameters.evidence, "corrections": list(map(correction_summary, corrections))}
        echo(json.dumps(summary(parameters) | {"verdict": judged.word} | more))
    else:
        echo(f"{judged}\n\n{describe(parameters, corrections or None)}", nl=False)
    if plot is not None:
        from searcher.report.statistics.calibration_plot import plot_parameters

        plot_parameters(parameters, plot, corrections[0] if corrections else None)
