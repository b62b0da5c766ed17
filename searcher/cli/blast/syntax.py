"""BLAST+'s way with a command line: flags with one dash, ranges, names of databases, and its help and version texts."""

import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import click

from calib.runtime.errors import OptionError
from calib.runtime.version import VERSION
from searcher.database.ncbi.names import file_on_search_path, find, split_names

BLAST_VERSION = "2.16.0"
"""The release of BLAST+ whose command line the shims offer."""
_DISCLAIMER = f"searcher {VERSION}, not NCBI's program"

Flags = dict[str, Any]
"""The values of a command's flags, by name."""


class StandIn(NamedTuple):
    """click's context holds one of these when a shim runs the command."""

    is_exact: bool


def standing_in() -> StandIn | None:
    return click.get_current_context().find_object(StandIn)


class MissingDatabaseError(OptionError):
    """The one fault for which BLAST+ exits with 2."""


def option(name: str, kind: Any, default: Any, description: str) -> click.Option:
    return click.Option([f"-{name}"], type=kind, default=default, show_default=True, help=description)


def switch(name: str, description: str) -> click.Option:
    return click.Option([f"-{name}"], is_flag=True, help=description)


class BlastCommand(click.Command):
    def __init__(
        self,
        name: str,
        run: Callable[[Flags], None],
        options: Iterable[click.Option],
        summary: str,
        description: str,
        epilog: str | None = None,
    ) -> None:
        """`description` is BLAST+'s own, up to the version. Some pipelines read the version from there."""
        version = click.Option(
            ["-version"],
            is_flag=True,
            is_eager=True,
            expose_value=False,
            callback=_show_version,
            help="Show the version.",
        )
        super().__init__(
            name,
            context_settings={"help_option_names": ["-h", "-help", "--help"]},
            callback=lambda **flags: run(flags),
            params=[*options, version],
            help=f"{summary}, with BLAST+'s flags.",
            short_help=f"{summary}, as BLAST+.",
            epilog=epilog,
        )
        self._description = description

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuses a flag by its name, where click would take -remote for -r -e -m -o -t -e."""
        options = {flag: option for option in self.get_params(ctx) for flag in option.opts}
        words = iter(args)
        for word in words:
            flag, equals, _ = word.partition("=")
            if flag not in options and flag[1:] in options:
                raise click.UsageError(f"{self.name} takes {flag[1:]}, with one dash, and not {flag}", ctx)
            if flag not in options:
                raise click.UsageError(f"{self.name} does not support {flag}", ctx)
            if not equals and not getattr(options[flag], "is_flag", False):
                next(words, None)
        return super().parse_args(ctx, args)

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if not ctx.find_object(StandIn):
            super().format_help(ctx, formatter)
            return
        # The ~ keeps a flag and its value on one line.
        forms = (f"[{each.opts[0]}{'' if getattr(each, 'is_flag', False) else '~value'}]" for each in self.params)
        usage = textwrap.fill(
            f"{self.name} [-h] [-help] {' '.join(forms)}",
            78,
            initial_indent="  ",
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
        formatter.write(f"USAGE\n{usage.replace('~', ' ')}\n\n")
        formatter.write(f"DESCRIPTION\n   {self._description} {BLAST_VERSION}+\n   This is {_DISCLAIMER}.\n")
        self.format_options(ctx, formatter)
        self.format_epilog(ctx, formatter)


def _show_version(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if not is_asked:
        return
    if ctx.find_object(StandIn):
        click.echo(f"{ctx.command.name}: {BLAST_VERSION}+\n Package: blast {BLAST_VERSION}, but this is {_DISCLAIMER}")
    else:
        click.echo(f"{ctx.command.name}: searcher {VERSION}")
    ctx.exit()


def at_most_one(flags: Flags, *names: str) -> str | None:
    """The one of these flags that is given, if any is."""
    given = [name for name in names if flags[name]]
    if len(given) > 1:
        raise OptionError(f"-{given[0]} does not go with -{given[1]}")
    return given[0] if given else None


def stretch_of(text: str, place: str) -> slice:
    """BLAST's ranges count from 1 and include both ends. One without an end runs to the sequence's."""
    found = re.fullmatch(r"\s*([0-9]{1,18})\s*-\s*([0-9]{0,18})\s*", text)
    if found:
        start, end = int(found[1]) - 1, int(found[2] or 2**62)
        if 0 <= start < end:
            return slice(start, end)
    raise OptionError(f"{place} takes a range such as 25-35, from 1 and in ascending order, not {text[:40]!r}")


def listed_names(text: str, exists: Callable[[str], object]) -> list[str]:
    """The names in a list. A single one that has a space needs no quotes."""
    return [text] if exists(text) else split_names(text)


def list_file(name: str) -> str:
    """A list of ids or taxids may lie beside the databases."""
    return name if name == "-" else file_on_search_path(name) or name


def database_files(text: str, is_nucleotide: bool | None) -> list[str]:
    """For each name in -db: a BLAST database's alias or index, or only failing that a file of that name."""

    def file_of(name: str) -> str | None:
        return name if name == "-" else find(name, is_nucleotide) or file_on_search_path(name)

    paths = []
    for name in listed_names(text, file_of) or [text]:
        if (path := file_of(name)) is None:
            kind = {None: "", True: "nucleotide ", False: "protein "}[is_nucleotide]
            other_kind = "; there is one of the other kind, for another program" if find(name, None) else ""
            raise MissingDatabaseError(f"{name}: no such file or {kind}database{other_kind}")
        paths.append(path)
    return paths
