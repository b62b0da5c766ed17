"""The flags that name taxids, which the searches and blastdbcmd share."""

from searcher.cli.blast.syntax import Flags, list_file
from searcher.database.ncbi.id_lists import read_taxids
from searcher.database.ncbi.taxon_filter import TaxonFilter
from searcher.settings import taxid_list


def taxon_filter(flags: Flags, name: str) -> TaxonFilter:
    """`name` is taxids or taxidlist, perhaps with negative_ in front."""
    taxids = read_taxids(list_file(flags[name])) if name.endswith("list") else taxid_list(flags[name], f"-{name}") or []
    expands = not flags["no_taxid_expansion"]
    if name.startswith("negative"):
        return TaxonFilter.of(None, taxids, expands=expands)
    return TaxonFilter.of(taxids, expands=expands)
