"""Text for the terminal: reports on standard output, and notices and progress bars on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from calib.runtime.notices import Progress, log, no_progress


def echo(text: str, *, nl: bool = True) -> None:
    """A report on standard output. It may quote file names, in any encoding or none."""
    text = "".join(letter if letter.isprintable() or letter in "\n\t" else "\ufffd" for letter in text)
    encoding = sys.stdout.encoding or "utf-8"
    # A reader that has left must not cost the plot that is drawn next.
    with suppress(BrokenPipeError):
        print(text.encode(encoding, "replace").decode(encoding), end="\n" if nl else "", flush=True)


def say(message: str) -> None:
    """One line on standard error. Messages quote the user's files, so control characters are made harmless."""
    # The work goes on when nobody listens any more, as after `2>&1 | head -1`.
    with suppress(OSError):
        print("searcher:", "".join(letter if letter.isprintable() else " " for letter in message), file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def showing_notices() -> Iterator[None]:
    handler, level = _Notices(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar for the current stage, if standard error is a terminal. It vanishes whenever a stage is complete."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    import rich.console
    import rich.progress

    bar = rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("", total=1)

    def report(stage: str, fraction: float) -> None:
        if fraction < 1:
            bar.update(task, description=stage, completed=fraction)
            bar.start()
        else:
            bar.stop()

    try:
        yield report
    finally:
        bar.stop()
