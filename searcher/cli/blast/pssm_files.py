"""The alignments and profiles that psiblast starts from, and the profiles that it writes."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import writing
from searcher.cli.blast.syntax import Flags, at_most_one
from searcher.cli.results import check_side_files
from searcher.pipeline.iterated.family import Family
from searcher.pipeline.iterated.starts import alignment_starts
from searcher.profiles.files import is_profile
from searcher.report.context import Context
from searcher.report.pssm import pssm_checkpoint, pssm_table
from searcher.sequences.reading import Source
from searcher.sequences.text import file_name, text_blocks

_FORMATS = {"out_pssm": pssm_checkpoint, "out_ascii_pssm": pssm_table}


def start_of(flags: Flags) -> Source | None:
    """The alignments or checkpoints that take the place of -query, if there are any."""
    start, master = at_most_one(flags, "in_msa", "in_pssm"), at_most_one(flags, "msa_master_idx", "ignore_msa_master")
    if master and start != "in_msa":
        raise OptionError(f"-{master} needs -in_msa")
    if start is None:
        return None
    if flags["query"] != "-" or flags["query_loc"]:
        raise OptionError(f"-{start} does not go with -query or -query_loc")
    if start == "in_pssm":
        return _checkpoint_source(flags[start])
    query_row = (flags["msa_master_idx"] or 1) - 1
    return alignment_starts(Path(flags[start]), query_row, counts_query=not flags["ignore_msa_master"])


def _checkpoint_source(path: str) -> Source:
    """What a search takes as its query. A pipe is read here, since a search can only recognise a file or text."""
    source = path if os.path.isfile(path) else "".join(text_blocks(path))
    if not is_profile(source):
        raise InputError(f"{file_name(path)}: is no checkpoint; -in_pssm takes what -out_pssm writes")
    return source


class PssmFiles:
    """Each file gets the profiles of all queries, one after the other."""

    def __init__(self, flags: Flags, inputs: list[object], stack: ExitStack) -> None:
        self._flags, self._inputs, self._stack = flags, inputs, stack
        self._streams: dict[str, BinaryIO] = {}
        self._open(self._paths(1).values())

    def _paths(self, number: int) -> dict[str, str]:
        """By flag, for a query's first profile, its second, and so on."""
        suffix = f".{number}" if self._flags.get("save_each_pssm") else ""
        return {flag: self._flags[flag] + suffix for flag in _FORMATS if self._flags.get(flag)}

    def _open(self, paths: Iterable[str]) -> None:
        new = [path for path in paths if path not in self._streams]
        check_side_files(self._flags["out"], [*self._streams, *new], self._inputs)
        for path in new:
            self._streams[path] = self._stack.enter_context(writing(path))

    def write(self, run: Context, family: Family) -> None:
        if not self._streams:
            return
        profiles = [report.profile for report in family.reports] if self._flags["save_each_pssm"] else [family.profile]
        saved = [profile for profile in profiles if profile]
        # A query that no profile has searched for gets the one that its hits give.
        if self._flags["save_pssm_after_last_round"] or not saved:
            saved.append(family.last_profile())
        for number, profile in enumerate(saved if self._flags["save_each_pssm"] else saved[-1:], 1):
            paths = self._paths(number)
            self._open(paths.values())
            for flag, path in paths.items():
                self._streams[path].write(_FORMATS[flag](run, family, profile).encode())


@contextmanager
def pssm_files(flags: Flags, inputs: list[object]) -> Iterator[PssmFiles]:
    """The files take their places if the block ends well."""
    with ExitStack() as stack:
        yield PssmFiles(flags, inputs, stack)
