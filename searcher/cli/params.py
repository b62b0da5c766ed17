"""`searcher params`."""

import json
import os
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import click

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import writing
from searcher.cli.options import Command, json_option, plot_option, scoring_options, store_option
from searcher.cli.terminal import echo, say

if TYPE_CHECKING:
    from calib.correction.result import Correction
    from calib.parameters import Parameters
    from calib.tail.result import Tail
    from db.kinds import Result
    from searcher.systems.scoring import Scoring

_SOURCES = "published", "shipped", "stored"
_MAX_IMPORT_BYTES = 2**28


@click.group()
def params() -> None:
    """Inspect and manage parameter sets and measured tails."""


def _filter_options(default_sources: tuple[str, ...]) -> Command:
    options = [
        click.option("--matrix", metavar="NAME", help="Only this matrix."),
        click.option("--gap-open", type=float, metavar="N", help="Only this cost of opening a gap."),
        click.option("--gap-extend", type=float, metavar="N", help="Only this cost of extending one."),
        click.option("--ungapped", is_flag=True, help="Only systems without gaps."),
        click.option("--frameshift", type=float, metavar="COST", help="Only this cost of a frameshift."),
        click.option("--method", metavar="NAME", help="Only parameter sets made by this method."),
        click.option("--tails", is_flag=True, help="Only measured tails."),
        click.option(
            "--source",
            "sources",
            type=click.Choice(_SOURCES),
            multiple=True,
            default=default_sources,
            help=f"May be repeated.  [default: {' and '.join(default_sources)}]",
        ),
    ]

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            option(command)
        return command

    return decorate


def _results(store: str | None, sources: Collection[str]) -> list["Parameters | Tail"]:
    from db.published.tables import published_sets
    from db.shipped.sets import shipped_sets
    from db.store import Store

    results: list[Parameters | Tail] = []
    if "published" in sources:
        results += published_sets()
    if "shipped" in sources:
        results += shipped_sets()
    if "stored" in sources:
        results += [*Store(store).parameter_sets(), *Store(store).tails()]
    return results


def _matches(
    result: "Result",
    *,
    matrix: str | None,
    gap_open: float | None,
    gap_extend: float | None,
    ungapped: bool,
    frameshift: float | None,
    method: str | None,
    tails: bool,
) -> bool:
    from calib.tail.result import Tail

    system, its_method = result.system, getattr(result, "method", None)
    costs = [cost / system.matrix.scale for cost in system.gaps] if system.gaps else [None, None]
    return (
        (matrix is None or system.matrix.name.casefold() in (matrix.casefold(), os.path.basename(matrix).casefold()))
        and gap_open in (None, costs[0])
        and gap_extend in (None, costs[1])
        and not (ungapped and system.gaps)
        and frameshift in (None, system.frameshifts and system.frameshifts.cost / system.matrix.scale)
        and method in (None, its_method)
        and (isinstance(result, Tail) or not tails)
    )


def _completed(prefix: str, ids: Iterable[str]) -> str | None:
    """The one id that starts so, if any does."""
    found = {each for each in ids if prefix and each.startswith(prefix.lower())}
    if len(found) > 1:
        raise InputError(f"{len(found)} ids start with {prefix}; give more of it")
    return found.pop() if found else None


def _by_id(prefixes: Iterable[str], store: str | None) -> list["Parameters | Tail"]:
    from db.kinds import id_of

    known = {id_of(result): result for result in _results(store, _SOURCES)}
    results = []
    for prefix in prefixes:
        if (whole := _completed(prefix, known)) is None:
            raise InputError(
                f"nothing has the id {prefix}; `searcher params list` shows the ids, and --matrix picks by name"
            )
        results.append(known[whole])
    return results


def _set_summary(parameters: "Parameters") -> dict[str, Any]:
    from db.kinds import id_of
    from searcher.report.statistics.parameter_set import summary

    return {"id": id_of(parameters), "source": parameters.source} | summary(parameters)


def _report_counts(message: str, as_json: bool, **counts: int) -> None:
    if as_json:
        echo(json.dumps(counts))
    else:
        say(message)


@params.command("list")
@_filter_options(("shipped", "stored"))
@store_option
@json_option
def list_(sources: tuple[str, ...], store: str | None, as_json: bool, **filters: Any) -> None:
    """List parameter sets and tails. With --json it lists the sets, or with --tails the tails."""
    from calib.parameters import Parameters
    from searcher.report.statistics.store_listing import set_table, tail_table
    from searcher.report.statistics.tail import brief

    found = [result for result in _results(store, sources) if _matches(result, **filters)]
    sets = [result for result in found if isinstance(result, Parameters)]
    tails = [result for result in found if not isinstance(result, Parameters)]
    if as_json:
        echo(json.dumps(list(map(brief, tails) if filters["tails"] else map(_set_summary, sets))))
    elif found:
        echo("\n\n".join(([set_table(sets)] if sets else []) + ([f"Tails\n{tail_table(tails)}"] if tails else [])))
    else:
        say("nothing matches")


def _for_search(scoring: "Scoring", store: str | None) -> "Parameters":
    from calib.methods.estimate import estimate
    from db.shipped.sets import shipped_for
    from db.store import Store
    from searcher.systems.scoring import resolve

    system = resolve(scoring)
    found = Store(store).most_precise(system, shipped_for(system)) if system.gaps else estimate(system)
    if found is None:
        raise InputError(f"there is no parameter set for {system} yet; `searcher calibrate` makes one")
    return found


@params.command()
@click.argument("prefix", metavar="[ID]", required=False)
@scoring_options
@store_option
@plot_option
@json_option
def show(prefix: str | None, scoring: "Scoring", store: str | None, plot: str | None, as_json: bool) -> None:
    """Show a parameter set with its measured correction and its evidence, or a tail.

    Give the start of its ID, or else a scoring system to see the set that `search` would use.
    """
    from calib.parameters import Parameters
    from db.store import Store
    from searcher.cli.tail import show_tail
    from searcher.report.statistics.correction import correction_summary
    from searcher.report.statistics.parameter_set import describe
    from searcher.report.statistics.plots import check_plot_path
    from searcher.systems.corrections import corrections_of
    from searcher.systems.scoring import Scoring

    if prefix is not None and scoring != Scoring():
        raise OptionError("give either an id or a scoring system")
    if plot:
        check_plot_path(plot, store)
    found = _for_search(scoring, store) if prefix is None else _by_id([prefix], store)[0]
    if not isinstance(found, Parameters):
        show_tail(found, store, plot, as_json)
        return
    about = _set_summary(found)
    is_never_corrected = found.length or found.source == "published" or found.system.frameshifts
    corrections = None if is_never_corrected else corrections_of(found, Store(store))
    if as_json:
        summaries = [correction_summary(correction) for correction in corrections or ()]
        echo(json.dumps(about | {"evidence": found.evidence, "corrections": summaries}))
    else:
        origin = f"published by NCBI in {found.version}" if found.source == "published" else found.source
        echo(f"Set {about['id']}, {origin}\n{describe(found, corrections)}", nl=False)
    if plot:
        from searcher.report.statistics.calibration_plot import plot_parameters

        plot_parameters(found, plot, corrections[0] if corrections else None)


def _corrections_to_export(
    found: list["Parameters | Tail"], store: str | None, filters: dict[str, Any] | None
) -> list["Correction"]:
    """The stored corrections of these sets, and any others that match the filters, as those of shipped sets may."""
    from calib.parameters import Parameters
    from db.store import Store

    set_keys = {result.key for result in found if isinstance(result, Parameters)}
    return [
        correction
        for correction in Store(store).corrections()
        if correction.set_key in set_keys or (filters is not None and _matches(correction, **filters))
    ]


@params.command()
@click.argument("prefixes", metavar="[ID]...", nargs=-1)
@_filter_options(("stored",))
@click.option("--out", metavar="FILE", help="[default: standard output]")
@store_option
@json_option
def export(
    prefixes: tuple[str, ...],
    sources: tuple[str, ...],
    out: str | None,
    store: str | None,
    as_json: bool,
    **filters: Any,
) -> None:
    """Write results as JSON, for `import`.

    These are the results with the given IDs, or else all that match the filters. A set takes its corrections along.
    """
    from db.exchange import exported
    from db.store import Store
    from searcher.database.overwriting import check_not_store, check_replaceable

    found = _by_id(prefixes, store) if prefixes else _results(store, sources)
    found = [result for result in found if _matches(result, **filters)]
    if any(getattr(result, "source", None) == "published" for result in found):
        raise OptionError("NCBI's published values are kept out of stores; `params list --json` prints them")
    is_whole_store = not prefixes and "stored" in sources
    content = exported([*found, *_corrections_to_export(found, store, filters if is_whole_store else None)])
    if out is None or out == "-":
        echo(content.decode(), nl=False)
        return
    check_not_store(out, Store(store).path)
    check_replaceable(out)
    with writing(out) as stream:
        stream.write(content)
    _report_counts(f"exported {len(found)} result{'s' * (len(found) != 1)} to {out}", as_json, exported=len(found))


@params.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@store_option
@json_option
def import_(files: tuple[str, ...], store: str | None, as_json: bool) -> None:
    """Add the results in files that `export` wrote. If any is faulty, none is added."""
    from calib.correction.result import Correction
    from db.exchange import imported
    from db.store import Store

    results = []
    for file in files:
        name = "standard input" if file == "-" else file
        with click.open_file(file, "rb") as stream:
            content = stream.read(_MAX_IMPORT_BYTES + 1)
        if len(content) > _MAX_IMPORT_BYTES:
            raise InputError(f"{name}: over the limit of {_MAX_IMPORT_BYTES >> 20} MB for an export file")
        results += imported(content, name)
    n_new = Store(store).add(results)
    n_known = sum(not isinstance(result, Correction) for result in results) - n_new
    _report_counts(f"imported {n_new}; {n_known} already stored", as_json, imported=n_new, already_stored=n_known)


@params.command()
@click.argument("prefixes", metavar="ID...", nargs=-1, required=True)
@store_option
@json_option
def remove(prefixes: tuple[str, ...], store: str | None, as_json: bool) -> None:
    """Remove results from the store. If any ID is unknown, none is removed."""
    from db.store import Store

    stored, ids = Store(store).ids(), []
    for prefix in prefixes:
        if (whole := _completed(prefix, stored)) is None:
            raise InputError(f"nothing in the store has the id {prefix}; shipped and published sets cannot be removed")
        ids.append(whole)
    n_removed = Store(store).remove(ids)
    _report_counts(f"removed {n_removed}", as_json, removed=n_removed)
