"""Parameters for a scoring system: simulated on request, or looked up for a search."""

import os
from dataclasses import replace
from typing import Any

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
    save_or_warn(store, parameters)
    return parameters


def save_or_warn(store: Store, result: Result) -> None:
    try:
        store.add([result])
    except StoreError as error:
        log.warning("%s; the result was not saved", error)


def parameters_for(
    system: ScoringSystem,
    *,
    store: StoreName = None,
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
    if not isinstance(store, Store):
        store = Store(store, patience=_SEARCH_PATIENCE)
    found = shipped_for(system)
    try:
        found = store.most_precise(system, found)
    except StoreError as error:
        log.warning("%s; going on without it", error)
        store = None
    if found is None:
        log.info("calibrating %s, which has no stored parameters", system)
        found = estimate(system, threads=threads, progress=progress)
        if store:
            save_or_warn(store, found)
    return _timeless(found.for_system(system))


def _timeless(parameters: Parameters) -> Parameters:
    """Without what would tell a warm store from a cold one, so that no report can differ between them."""
    source = "simulated" if parameters.source == "stored" else parameters.source
    return replace(parameters, source=source, created="", seconds=0.0)
