"""A whole BLAST database: the volumes that its alias files list, less the sequences that they leave out."""

import os
import time
import zlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from searcher.database.deflines import Deflines
from searcher.database.lookup import Ids
from searcher.database.ncbi.id_lists import read_seqids, read_taxids
from searcher.database.ncbi.names import file_at, search_path, split_names
from searcher.database.ncbi.taxon_filter import TaxonFilter
from searcher.database.ncbi.volume import Volume
from searcher.database.subjects import Subjects
from searcher.database.views import DeflineTest, Renamed, Selection, chained, passing

_TOTALS = "NSEQ", "LENGTH", "STATS_NSEQ", "STATS_TOTLEN"
_NUMBERS = *_TOTALS, "FIRST_OID", "LAST_OID", "MEMB_BIT"
_LISTS = "SEQIDLIST", "TAXIDLIST"
_REFUSED = "GILIST", "TILIST", "OID_MASK_TYPE"
_MOST_NESTED = 50


class _Node(NamedTuple):
    """An alias with its keys and what it lists, or a volume, which has neither."""

    path: str
    keys: dict[str, str]
    children: list["_Node"]
    list_tests: tuple[DeflineTest, ...] = ()
    """One for each list of ids or taxids that the alias names."""

    def number(self, key: str) -> int:
        return int(self.keys.get(key, 0))

    def routes(self) -> list[list["_Node"]]:
        """Each way down from here to a volume."""
        return [[self, *route] for child in self.children for route in child.routes()] or [[self]]


class BlastDatabase:
    def __init__(self, paths: Sequence[str], shows_gaps: bool = False) -> None:
        """`paths` are aliases and indexes, all of one kind. One that shows gaps is for printing, not for searching."""
        self._root = _Node("", {}, [_node(path, ()) for path in paths])
        routes: dict[str, list[list[_Node]]] = {}
        for route in self._root.routes():
            routes.setdefault(route[-1].path, []).append(route)
        # As in BLAST, each volume counts once, and they are numbered in the order of their names.
        in_order = sorted(routes, key=lambda path: (os.path.basename(path)[:-4], path))
        self._volumes = {path: Volume(path, shows_gaps) for path in in_order}
        self.volumes = list(self._volumes.values())
        self.aliases = {node.path for route in self._root.routes() for node in route[1:-1]}
        self._counted: dict[str, Subjects] = {}
        """The sequences of each volume that count in the totals."""
        parts, kept, first = [], [], 0
        for path, volume in self._volumes.items():
            kept.append(np.logical_or.reduce([_kept(volume, first, route) for route in routes[path]]))
            tests = [_line_tests(route) for route in routes[path]]
            parts.append(Renamed(volume, partial(_pass_some_route, tests)) if all(tests) else volume)
            has_list = any(node.list_tests for route in routes[path] for node in route)
            self._counted[path] = Selection(volume, np.flatnonzero(kept[-1])) if has_list else volume
            first += volume.n_sequences
        self._is_kept = np.concatenate(kept)
        self.subjects: Subjects = chained(parts)
        if not self._is_kept.all():
            self.subjects = Selection(self.subjects, np.flatnonzero(self._is_kept))
        self.title = self._title(self._root)
        self.n_sequences, self.n_letters = self._total("n_sequences", "NSEQ"), self._total("n_letters", "LENGTH")
        self.statistical_size = (
            self._total("n_sequences", "STATS_NSEQ", "NSEQ"),
            self._total("n_letters", "STATS_TOTLEN", "LENGTH"),
        )
        """The sequences and letters that E-values are made from."""

    @property
    def date(self) -> str:
        """That of the newest volume."""
        return max((volume.date for volume in self.volumes), key=_moment)

    @property
    def longest(self) -> int:
        """As in BLAST+, a list makes a difference to this only where no alias states the totals."""
        states_totals = any(node.number("NSEQ") for route in self._root.routes() for node in route)
        parts = self._volumes if states_totals else self._counted
        return max(_longest(part) for part in parts.values())

    @property
    def newest_time(self) -> time.struct_time:
        return _moment(self.date)

    @property
    def checksum(self) -> int:
        described = [volume.checksum for volume in self.volumes], self.statistical_size
        return zlib.crc32(self._is_kept.data, zlib.crc32(repr(described).encode()))

    def _title(self, node: _Node) -> str:
        if not node.children:
            return self._volumes[node.path].title
        return node.keys.get("TITLE") or "; ".join(map(self._title, node.children))

    def _total(self, attribute: str, *keys: str) -> int:
        """An alias that states a total speaks for all below it. Lists shrink one, but masks and ranges do not."""
        totals = {}
        for route in self._root.routes():
            stated = [(node.path, node.number(key)) for node in route for key in keys if node.number(key)]
            path, total = stated[0] if stated else (route[-1].path, getattr(self._counted[route[-1].path], attribute))
            totals[path] = total
        return sum(totals.values())


def _longest(subjects: Subjects) -> int:
    return subjects.longest if isinstance(subjects, Volume) else int(np.diff(subjects.offsets).max(initial=0))


def _moment(date: str) -> time.struct_time:
    try:
        return time.strptime(date, "%b %d, %Y %I:%M %p")
    except ValueError:
        return time.gmtime(0)


def _node(path: str, above: tuple[str, ...]) -> _Node:
    path = os.path.abspath(path)
    if path.endswith("in"):
        return _Node(path, {}, [])
    if path in above or len(above) > _MOST_NESTED:
        raise InputError(f"{path}: this alias lists itself, through {above[-1]}")
    keys, children = _keys(path), []
    folders = os.path.dirname(path), *search_path()
    for name in dict.fromkeys(split_names(keys["DBLIST"])):
        bases = [os.path.join(folder, name) for folder in folders]
        found = next(filter(None, (file_at(base, path.endswith("nal")) for base in bases)), None)
        if found is None:
            raise InputError(f"{path}: lists {name[:200]}, which is not there; a database needs all its volumes")
        # An alias's own name means the volume of that name.
        children.append(_node(path[:-2] + "in" if os.path.abspath(found) == path else found, (*above, path)))
    tests = []
    for key in filter(keys.__contains__, _LISTS):
        name = keys[key].strip('"')
        list_path = next(filter(os.path.isfile, (os.path.join(folder, name) for folder in folders)), None)
        if list_path is None:
            raise InputError(f"{path}: names the list {name[:200]}, which is not there")
        tests.append(list_test(key, list_path))
    return _Node(path, keys, children, tuple(tests))


def list_test(key: str, path: str) -> DeflineTest:
    """Which definition lines an alias's SEQIDLIST or TAXIDLIST keeps."""
    if key == "SEQIDLIST":
        return Ids(read_seqids(path)).are_in
    return TaxonFilter.of(read_taxids(path), expands=False).passes


def _keys(path: str) -> dict[str, str]:
    try:
        with open(path, encoding="utf-8-sig", errors="surrogateescape") as file:
            lines = [line.split(None, 1) for line in file]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    keys = {words[0]: words[1].strip() for words in lines if len(words) == 2 and not words[0].startswith("#")}
    if "DBLIST" not in keys:
        raise InputError(f"{path}: is no alias of a BLAST database, since it has no DBLIST line")
    for key, value in keys.items():
        if "\0" in value:
            raise InputError(f"{path}: this alias is damaged: it has binary data after {key[:40]}")
        if key in _REFUSED:
            raise InputError(
                f"{path}: its filter {key} is not supported; search the database that it lists, "
                "with -seqidlist or -taxidlist"
            )
        most = 32 if key == "MEMB_BIT" else 2**62
        if key in _NUMBERS and not (value.isdecimal() and len(value) < 20 and int(value) <= most):
            raise InputError(f"{path}: {key} cannot be {value[:40]!r}")
    return keys


def _membership(route: list[_Node]) -> int:
    """The bit that a definition line must have, or 0."""
    numbers = [node.number("MEMB_BIT") for node in route if node.number("MEMB_BIT")]
    return 1 << numbers[-1] - 1 if numbers else 0


def _are_members(bits: int, deflines: Deflines) -> np.ndarray:
    return deflines.membership & bits != 0


def _line_tests(route: list[_Node]) -> list[DeflineTest]:
    """A definition line must pass all of these."""
    tests = [test for node in route for test in node.list_tests]
    return [*tests, partial(_are_members, _membership(route))] if _membership(route) else tests


def _pass_some_route(tests_of_routes: list[list[DeflineTest]], deflines: Deflines) -> np.ndarray:
    return np.any([np.all([test(deflines) for test in tests], axis=0) for tests in tests_of_routes], axis=0)


def _kept(volume: Volume, first: int, route: list[_Node]) -> np.ndarray:
    """Which of the volume's sequences pass the aliases above it. `first` others come before them."""
    is_kept = np.ones(volume.n_sequences, bool)
    for node in route:
        # A range counts from 1, across the whole database.
        is_kept[: max(node.number("FIRST_OID") - 1 - first, 0)] = False
        if "LAST_OID" in node.keys:
            is_kept[max(node.number("LAST_OID") - first, 0) :] = False
        if "OIDLIST" in node.keys:
            is_kept &= _mask(node, volume.n_sequences)
    # A mask, where there is one, has the members already, and spares us reading every header.
    lacks_mask = _membership(route) and not any("OIDLIST" in node.keys for node in route)
    if lacks_mask or any(node.list_tests for node in route):
        is_kept &= passing(volume, partial(_pass_some_route, [_line_tests(route)]))
    return is_kept


def _mask(alias: _Node, n_sequences: int) -> np.ndarray:
    """The file has the highest ordinal, and then a bit for each sequence."""
    if len(alias.routes()) > 1:
        raise InputError(f"{alias.path}: an OIDLIST over several volumes is not supported")
    path = os.path.join(os.path.dirname(alias.path), alias.keys["OIDLIST"].strip('"'))
    try:
        content = np.fromfile(path, np.uint8)
    except OSError as error:
        raise InputError(f"{path[:300]}: the mask that {alias.path} names cannot be read: {error.strerror}") from None
    n_bits = int.from_bytes(content[:4].tobytes()) + 1
    if 8 * (len(content) - 4) < min(n_bits, max(n_sequences, 1)):
        raise InputError(f"{path}: this mask of a BLAST database is truncated")
    is_set = np.unpackbits(content[4:], count=n_sequences).astype(bool)
    is_set[n_bits:] = False
    return is_set
