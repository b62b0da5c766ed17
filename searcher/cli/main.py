"""Finds the command, runs it, and turns what a user can cause into one line and an exit status."""

import contextlib
import difflib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import click

from calib.runtime.errors import OptionError, SearcherError
from calib.runtime.version import VERSION
from searcher.cli.terminal import say, showing_notices
from searcher.shadowing import check_not_shadowed

# Each command's module is imported when it is asked for, and imports numba or SQLAlchemy only when it runs.
_OWN_COMMANDS = "search", "calibrate", "params", "makedb", "audit", "phase", "tail", "shims", "compile"


def _blast_commands() -> dict[str, click.Command]:
    from searcher.cli.blast.commands import COMMANDS

    return COMMANDS


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_OWN_COMMANDS, *_blast_commands()]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _OWN_COMMANDS:
            return _blast_commands().get(cmd_name)
        return getattr(importlib.import_module(f"searcher.cli.{cmd_name}"), cmd_name)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name = args[0]
        if not self.get_command(ctx, name) and (near := difflib.get_close_matches(name, self.list_commands(ctx), 1)):
            raise click.UsageError(f"no such command {name} (perhaps {near[0]})", ctx)
        return super().resolve_command(ctx, args)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(VERSION, prog_name="searcher")
def searcher() -> None:
    """Exact Smith-Waterman search for any scoring system, with calibrated E-values."""


def run(args: Sequence[str]) -> int:
    """Runs a command line. Returns 0 when done, 1 for bad data, 2 for bad usage and 130 when interrupted."""
    return run_command(searcher, args, None, _status)


def _status(error: Exception) -> int:
    return 2 if isinstance(error, OptionError | click.UsageError) else 1


def run_command(
    command: click.Command, args: Sequence[str], role: object, status_of: Callable[[Exception], int]
) -> int:
    """The command finds `role` in click's context. `status_of` gives the exit status for bad usage or data."""
    try:
        check_not_shadowed("db")
    except ImportError as error:
        return _fail(str(error), 1)
    try:
        with showing_notices(), command.make_context(command.name, list(args), obj=role) as context:
            command.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as request:
        return request.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        return _fail(_with_advice(error, args), status_of(error))
    except SearcherError as error:
        return _fail(str(error), status_of(error))
    except BrokenPipeError:
        return 0
    except OSError as error:
        return _fail(f"{error.filename or 'output'}: {error.strerror or error}", 1)
    except MemoryError:
        return _fail("out of memory", 1)
    except (KeyboardInterrupt, click.Abort):
        return 130
    return 0


def _with_advice(error: click.UsageError, args: Sequence[str]) -> str:
    message = error.format_message()
    if error.ctx is None:
        return message
    if isinstance(error, click.NoSuchOption):
        # To click, BLAST's -evalue is -e -v -a and so on.
        word = next((word for word in args if word.startswith(error.option_name)), error.option_name).partition("=")[0]
        flags = [flag for option in error.ctx.command.params for flag in option.opts if flag.startswith("--")]
        near = difflib.get_close_matches(word, flags, 1)
        message = f"no such option {word}" + (f" (perhaps {near[0]})" if near else "")
        if word in ("-query", "-db", "-subject"):
            message = f"{word} is a flag of `searcher blastp` and the other BLAST+ commands; here, files need no flag"
    elif "extra argument" in message and "--outfmt" in args:
        message += '; a format with columns needs quotes, as in --outfmt "6 sseqid evalue"'
    elif "extra argument" in message and error.ctx.command.name in ("calibrate", "phase", "tail"):
        message += "; a matrix is given with --matrix"
    return f"{message.rstrip('.')}; see `{error.ctx.command_path} --help`"


def _fail(message: str, status: int) -> int:
    say(f"error: {message}")
    return status


def main(run_line: Callable[[Sequence[str]], int] = run) -> NoReturn:
    # Our threads do the work. Those of BLAS would only spin, and make sums depend on the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # the imports alone would otherwise spend 0.1 s collecting
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.stdout is None:  # closed by the caller, so nobody wants the results
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    status = run_line(sys.argv[1:])
    for stream in sys.stdout, sys.stderr:
        with contextlib.suppress(OSError):
            stream.flush()
    # A normal exit would wait for threads that are still compiling, and spend 0.1 s tearing LLVM down.
    os._exit(status)
