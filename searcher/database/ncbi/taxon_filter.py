"""Choosing sequences by their organisms. A taxid stands for its whole branch of NCBI's tree."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.database.deflines import Deflines
from searcher.database.ncbi.names import file_on_search_path

TREE_FILE = "taxonomy4blast.sqlite3"
# UNION drops what has been seen, so the walk ends even though the root is its own parent.
_BRANCHES = """
WITH RECURSIVE branch(taxid) AS (
    SELECT taxid FROM temp.asked
    UNION SELECT child.taxid FROM branch JOIN TaxidInfo AS child ON child.parent = branch.taxid
)
SELECT taxid FROM branch
"""


class TaxonFilter(NamedTuple):
    kept: np.ndarray | None
    """The taxids to search, or None for all."""
    excluded: np.ndarray

    @classmethod
    def of(
        cls, kept: Sequence[int] | None, excluded: Sequence[int] = (), *, expands: bool, last_folder: str = ""
    ) -> "TaxonFilter":
        """One that expands takes in descendants too. Their tree lies on the search path, or else in the last folder."""
        tree = file_on_search_path(TREE_FILE) or file_on_search_path(os.path.join(last_folder, TREE_FILE))
        if expands and tree is None:
            log.warning(
                "the descendants of taxids need NCBI's %s, in the working directory or in BLASTDB; "
                "without it, only the very taxids that were given count",
                TREE_FILE,
            )

        def listed(taxids: Sequence[int]) -> np.ndarray:
            return _with_descendants(taxids, tree) if expands and tree else np.array(taxids, np.int64)

        return cls(None if kept is None else listed(kept), listed(excluded))

    def passes(self, deflines: Deflines) -> np.ndarray:
        """A definition line may stand for several organisms, and passes if any of them does."""
        line_of_taxid, taxids = deflines.every_taxid()
        n_passing = np.bincount(line_of_taxid, self._is_wanted(taxids), len(deflines.owner))
        # As in BLAST+, a line without a taxid has the taxid 0.
        return np.where(deflines.taxids.lengths > 0, n_passing > 0, self._is_wanted(np.zeros(1, np.int64)))

    def _is_wanted(self, taxids: np.ndarray) -> np.ndarray:
        is_wanted = ~np.isin(taxids, self.excluded)
        return is_wanted if self.kept is None else is_wanted & np.isin(taxids, self.kept)


def _with_descendants(taxids: Sequence[int], tree: str) -> np.ndarray:
    try:
        with closing(sqlite3.connect(f"{Path(tree).absolute().as_uri()}?immutable=1", uri=True)) as connection:
            connection.execute("PRAGMA temp_store = MEMORY")
            connection.execute("CREATE TEMP TABLE asked (taxid INTEGER)")
            # 0 is no taxon, though it may stand as the root's parent.
            connection.executemany("INSERT INTO temp.asked VALUES (?)", [(taxid,) for taxid in taxids if taxid])
            found = np.fromiter((taxid for (taxid,) in connection.execute(_BRANCHES)), np.int64)
    except (sqlite3.Error, TypeError, ValueError) as error:
        raise InputError(f"{tree}: this tree of taxa cannot be read ({error}); download it again") from None
    return np.union1d(found, np.array(taxids, np.int64))
