"""Exact Smith-Waterman search for any scoring system, with calibrated E-values. See docs/api.md."""

import importlib
from typing import TYPE_CHECKING, Any

from searcher.shadowing import check_not_shadowed

check_not_shadowed("calib")

from calib.runtime.errors import ClusterError, InputError, OptionError, ScoringError, SearcherError, StoreError
from calib.runtime.version import VERSION

if TYPE_CHECKING:
    from calib.parameters import Parameters
    from calib.tail.result import Tail
    from db.store import Store
    from searcher.database.opening import Database, make_database, open_database
    from searcher.hits import Hit, QueryResult
    from searcher.pipeline.run import Search, search
    from searcher.systems.calibration import calibrate, open_store
    from searcher.systems.scoring import Scoring
    from searcher.systems.tails import tail

__version__ = VERSION
__all__ = [
    "ClusterError",
    "Database",
    "Hit",
    "InputError",
    "OptionError",
    "Parameters",
    "QueryResult",
    "Scoring",
    "ScoringError",
    "Search",
    "SearcherError",
    "Store",
    "StoreError",
    "Tail",
    "calibrate",
    "make_database",
    "open_database",
    "open_store",
    "search",
    "tail",
]

# Imported on first use, so that `searcher --help` loads neither numba nor SQLAlchemy.
_HOMES = {
    "calib.parameters": ("Parameters",),
    "calib.tail.result": ("Tail",),
    "db.store": ("Store",),
    "searcher.systems.calibration": ("calibrate", "open_store"),
    "searcher.database.opening": ("Database", "make_database", "open_database"),
    "searcher.hits": ("Hit", "QueryResult"),
    "searcher.pipeline.run": ("Search", "search"),
    "searcher.systems.scoring": ("Scoring",),
    "searcher.systems.tails": ("tail",),
}
_USE_THE_STORE = "db.store", "searcher.systems.calibration", "searcher.pipeline.run", "searcher.systems.tails"


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            if module in _USE_THE_STORE:
                check_not_shadowed("db")
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'searcher' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
