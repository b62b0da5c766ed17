"""A database, cut down to the organisms that `searcher search` is asked for."""

import os

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.database.lookup import restricted
from searcher.database.ncbi.taxon_filter import TaxonFilter
from searcher.database.opening import Database, origin_of, packed_of, view_of
from searcher.settings import Settings, taxid_list


def of_wanted_organisms(whole: Database, settings: Settings) -> Database:
    """E-values are then for the sequences that are left."""
    kept, excluded = taxid_list(settings.taxids, "taxids"), taxid_list(settings.negative_taxids, "negative_taxids")
    if kept is None and not excluded:
        return whole
    origin = origin_of(whole)
    if origin is None:
        raise InputError(
            f"{whole.name}: only a BLAST database has taxids; `searcher makeblastdb -taxid_map` makes one with them"
        )
    # NCBI's archives unpack the tree of taxa beside the volumes.
    beside = os.path.dirname(origin.volumes[0].path)
    taxa = TaxonFilter.of(kept, excluded or (), expands=settings.taxid_expansion, last_folder=beside)
    left = restricted(packed_of(whole), taxa.passes)
    if not left.n_letters:
        raise InputError(f"{whole.name}: none of its sequences is of the wanted taxids, or it was made without taxids")
    if kept is None and left.n_sequences == packed_of(whole).n_sequences:
        log.warning("the negative taxids leave out no sequence of %s", whole.name)
    return view_of(whole, left)
