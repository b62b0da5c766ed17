"""`searcher compile`."""

import click

from searcher.cli.options import threads_option
from searcher.cli.terminal import say


@click.command()
@click.option(
    "--level",
    "levels",
    multiple=True,
    metavar="NAME",
    help="Compile only for these CPUs: x86-64-v2, x86-64-v3, x86-64-v4, x86-64-v4-vbmi, or own for those like this "
    "one. It can be given several times.  [default: all]",
)
@threads_option
def compile(levels: tuple[str, ...], threads: int | None) -> None:
    """Compile every kernel now, for an image or a shared install.

    The kernels go into the installation, where all its users find them, or into NUMBA_CACHE_DIR if that is set.
    """
    from searcher.cli.compiling.building import build_cache

    folder = build_cache(levels, threads)
    say(f"the kernels are in {folder}")
