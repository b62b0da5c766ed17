"""The parameter store: one SQLite file, which many processes may use at once."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import platformdirs

from calib.correction.result import Correction
from calib.parameters import Parameters
from calib.runtime.errors import InputError, StoreError
from calib.scoring.system import ScoringSystem
from calib.tail.result import Tail
from db.kinds import READERS, Result, id_of, kind_of, record_of
from db.locking import begin, connected

_ANY_BETTER_SET = "SELECT 1 FROM parameter_sets WHERE system_key = ? AND length IS NULL AND lambda_se < ? * lambda"


def _relative_error(parameters: Parameters) -> float:
    return parameters.lambda_se / parameters.lambda_


def _default_path() -> Path:
    try:
        return platformdirs.user_data_path("searcher") / "store.sqlite"
    except (RuntimeError, KeyError):
        # There is no home directory. `connected` knows that such a store is empty, and cannot be written.
        return Path("~/store.sqlite")


class Store:
    """Each call is one transaction, and raises StoreError if it fails. The file is made by the first `add`.

    `path` defaults to SEARCHER_STORE, or else a file in the user's data directory. `patience` is how many seconds
    to wait for another process's lock.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None, *, patience: float = 30.0) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise StoreError(f"store takes a path or a Store, not a value of type {type(path).__name__}")
        named = path or os.environ.get("SEARCHER_STORE")
        self.path = Path(os.path.expanduser(named)) if named else _default_path()
        self.patience = patience

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r})"

    def check(self) -> None:
        """Raises StoreError if the file is there but cannot be read."""
        with connected(self.path, write=False) as file:
            if file:
                begin(file, self.path, write=False, patience=self.patience)

    def parameter_sets(self, system: ScoringSystem | None = None) -> list[Parameters]:
        """Oldest first, each in the units that it was calibrated in."""
        return self._select("parameter_sets", system)

    def tails(self, system: ScoringSystem | None = None) -> list[Tail]:
        """Oldest first."""
        return self._select("tails", system)

    def corrections(self, system: ScoringSystem | None = None) -> list[Correction]:
        """Oldest first."""
        return self._select("corrections", system)

    def ids(self) -> list[str]:
        """Of every result, even one that is damaged."""
        from db import queries

        return queries.ids(self.path, self.patience)

    def most_precise(self, system: ScoringSystem, rival: Parameters | None = None) -> Parameters | None:
        """The asymptotic set with the least relative error in lambda, of `rival` and those in the store."""
        # Importing SQLAlchemy would be a quarter of a short search, so the file is first asked if it is worth it.
        with connected(self.path, write=False) as file:
            revision = file and begin(file, self.path, write=False, patience=self.patience)
            if file is None or revision is None:
                return rival
            bound = _relative_error(rival) if rival else float("inf")
            if not file.execute(_ANY_BETTER_SET, (system.key, bound)).fetchone():
                return rival
        candidates = [rival, *self.parameter_sets(system)]
        return min((found for found in candidates if found and found.length is None), key=_relative_error, default=None)

    def add(self, results: Iterable[Result]) -> int:
        """Saves all of them or none. Returns how many sets and tails were new; corrections are not counted."""
        from db import queries

        rows = []
        for result in results:
            table, record = kind_of(result), record_of(result)
            try:
                READERS[table](record)
            except InputError as error:
                raise StoreError(f"the result for {result.system} cannot be stored: {error}") from error
            rows.append((table, result.system.key, record))
        return queries.add(self.path, rows, self.patience) if rows else 0

    def remove(self, results: Iterable[Result | str]) -> int:
        """Removes these results, which may be given by their ids. Returns how many of them were there.

        A parameter set takes its corrections with it.
        """
        from db import queries

        ids = [result if isinstance(result, str) else id_of(result) for result in results]
        set_keys = []
        with contextlib.suppress(StoreError):  # a damaged set can be removed, though not read
            set_keys = [parameters.key for parameters in self.parameter_sets() if id_of(parameters) in ids]
        return queries.delete(self.path, ids, set_keys, self.patience)

    def _select(self, table: str, system: ScoringSystem | None) -> list[Any]:
        from db import queries

        results = []
        for record in queries.select(self.path, table, system.key if system else None, self.patience):
            try:
                results.append(READERS[table](record))
            except InputError as error:
                raise StoreError(f"the store {self.path} is damaged at {record['id']}: {error}") from error
        return results
