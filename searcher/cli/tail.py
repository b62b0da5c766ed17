"""`searcher tail`."""

import functools
import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from calib.runtime.errors import OptionError, ScoringError
from calib.runtime.notices import log
from searcher.cli.options import json_option, plot_option, scoring_options, seed_option, store_option, threads_option
from searcher.cli.terminal import echo, progress_bar

if TYPE_CHECKING:
    from calib.tail.result import Tail


def _lengths(text: str, best: int) -> list[int]:
    """Checked at once, so that a mistake does not wait until the first length has been measured."""
    from calib.tail.result import Request

    if not re.fullmatch(r"(\d{1,9}(,\d{1,9})*)?", text):
        raise OptionError(f"scaling must be lengths with commas between, such as 40,60,150, not {text!r}")
    return sorted({Request(int(word), int(word), best).length for word in text.split(",") if word})


@click.command()
@scoring_options
@click.option("--length", type=int, required=True, metavar="M", help="Length of the first sequence.")
@click.option("--length2", type=int, metavar="N", help="Length of the second.  [default: the same]")
@click.option("--best", type=int, default=1, metavar="K", help="Sum the K best alignments.  [default: 1]")
@click.option("--score", type=int, metavar="S", help="Give this score's P-value, going as deep as that takes.")
@click.option("--depth", type=float, default=40, metavar="D", help="Go down to P = 10^-D.  [default: 40]")
@click.option("--precision", default=0.1, metavar="X", help="Relative error of the last P-value.  [default: 0.1]")
@click.option("--scaling", default="", metavar="L,L,...", help="Measure these lengths too, and fit lambda2 to length.")
@seed_option
@threads_option
@store_option
@plot_option
@json_option
def tail(
    length: int, length2: int | None, score: int | None, scaling: str, plot: str | None, as_json: bool, **options: Any
) -> None:
    """Measure the true distribution of scores, far into its tail."""
    from searcher.report.statistics.plots import check_plot_path
    from searcher.systems import tails

    further = [each for each in _lengths(scaling, options["best"]) if each != length or length2 not in (None, length)]
    if plot:
        check_plot_path(plot, options["store"])
    with progress_bar() as progress:
        measured = functools.partial(tails.tail, progress=progress, **options)
        found = measured(length=length, length2=length2, score=score)
        others = [measured(length=each) for each in further]
    show_tail(found, options["store"], plot, as_json, score=score, others=others, threads=options["threads"])


def show_tail(
    found: "Tail",
    store: str | None,
    plot: str | None,
    as_json: bool,
    *,
    score: int | None = None,
    others: Sequence["Tail"] = (),
    threads: int | None = None,
) -> None:
    from searcher.report.statistics.tail import describe, summary
    from searcher.systems.calibration import parameters_for

    try:
        with progress_bar() as progress:
            parameters = parameters_for(found.system, store=store, threads=threads, progress=progress)
    except ScoringError as error:
        log.warning("there are no formulas to compare with: %s", error)
        parameters = None
    report = found, parameters, score, others
    echo(json.dumps(summary(*report)) if as_json else describe(*report))
    if plot:
        from searcher.report.statistics.tail_plot import plot_tail

        plot_tail(found, parameters, plot, score, others)
