"""Parameters for a scoring system: simulated on request, or looked up for a search."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from calib.methods.estimate import estimate
from calib.parameters import Parameters
from calib.runtime.errors import StoreError
from calib.runtime.notices import Progress, log, no_progress
from calib.scoring.system import ScoringSystem
from db.kinds import Result
from db.shipped.sets import shipped_for
from db.store import Store
from searcher.systems.scoring import Scoring, resolve

StoreName = Store | str | os.PathLike[str] | None
Found = TypeVar("Found")

_SEARCH_PATIENCE = 3.0  # seconds; a search can do without the store, so it does not wait long for a lock


def open_store(path: StoreName = None) -> Store:
    """The store in a file: by default the one that SEARCHER_STORE names, or that in the user's data directory."""
    return path if isinstance(path, Store) else Store(path)


def calibrate(
    scoring: Scoring = Scoring(),  # noqa: B008
    *,
    method: str = "auto",
    precision: float = 0.005,
    seed: int = 1,
    threads: int | None = None,
    store: StoreName = None,
    progress: Progress = no_progress,
    **method_options: Any,
) -> Parameters:
    """Simulates until lambda has the relative standard error `precision`, then saves the result.

    A store that cannot be read is refused first. If it only cannot be written, the result comes with a warning.
    """
    system = resolve(scoring)
    store = open_store(store)
    store.check()
    parameters = estimate(
        system, method=method, precision=precision, seed=seed, threads=threads, progress=progress, **method_options
    )
    OptionalStore(store).save(parameters)
    return parameters


class OptionalStore:
    """A store for work that can do without it. A failure gives one warning, and is not tried again."""

    def __init__(self, store: StoreName) -> None:
        self._store = store if isinstance(store, Store) else Store(store, patience=_SEARCH_PATIENCE)
        self._can_read = self._can_write = True

    def read(self, look_up: Callable[[Store], Found]) -> Found | None:
        try:
            return look_up(self._store) if self._can_read else None
        except StoreError as error:
            log.warning("%s; going on without it", error)
            self._can_read = self._can_write = False
            return None

    def save(self, result: Result) -> None:
        try:
            self._store.add([result] if self._can_write else [])
        except StoreError as error:
            log.warning("%s; the result was not saved", error)
            self._can_write = False


def parameters_for(
    system: ScoringSystem,
    *,
    store: StoreName | OptionalStore = None,
    threads: int | None = None,
    progress: Progress = no_progress,
    published: bool = False,
) -> Parameters:
    """The most precise asymptotic set that is stored or shipped, or else a new one, which is saved.

    With `published`, NCBI's values come first. A store that cannot be used only causes a warning.
    """
    if published:
        from db.published.tables import published_for

        if found := published_for(system):
            return found
    if system.gaps is None:
        return _timeless(estimate(system))
    if not isinstance(store, OptionalStore):
        store = OptionalStore(store)
    shipped = shipped_for(system)
    found = store.read(lambda opened: opened.most_precise(system, shipped)) or shipped
    if found is None:
        log.info("calibrating %s, which has no stored parameters", system)
        found = estimate(system, threads=threads, progress=progress)
        store.save(found)
    return _timeless(found.for_system(system))


def preferred_set(new: Parameters, store: Store) -> Parameters:
    """The set that searches will use for a system that has just been calibrated, even if that could not be saved."""
    system = new.system
    if system.gaps is None:
        return estimate(system)
    older = store.most_precise(system, shipped_for(system))
    is_older_used = older is not None and older.lambda_se / older.lambda_ <= new.lambda_se / new.lambda_
    return older.for_system(system) if older and is_older_used else new


def _timeless(parameters: Parameters) -> Parameters:
    """Without what would tell a warm store from a cold one, so that no report can differ between them."""
    source = "simulated" if parameters.source == "stored" else parameters.source
    return replace(parameters, source=source, created="", seconds=0.0)
