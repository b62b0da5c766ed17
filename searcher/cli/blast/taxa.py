"""The flags that name taxids, which the searches and blastdbcmd share."""

from calib.runtime.errors import InputError, OptionError
from searcher.cli.blast.syntax import Flags, list_file
from searcher.database.ncbi.id_lists import read_taxids, taxids_of
from searcher.database.ncbi.taxon_filter import TaxonFilter


def taxon_filter(flags: Flags, name: str) -> TaxonFilter:
    """`name` is taxids or taxidlist, perhaps with negative_ in front."""
    if name.endswith("list"):
        taxids = read_taxids(list_file(flags[name]))
    else:
        try:
            taxids = taxids_of(flags[name].replace(",", " ").split(), f"-{name}")
        except InputError as error:
            raise OptionError(str(error)) from None
    expands = not flags["no_taxid_expansion"]
    if name.startswith("negative"):
        return TaxonFilter.of(None, taxids, expands=expands)
    return TaxonFilter.of(taxids, expands=expands)
