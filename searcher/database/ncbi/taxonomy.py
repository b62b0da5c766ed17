"""The names of taxids, from NCBI's taxdb.bti and taxdb.btd."""

import os
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.database.ncbi.names import file_on_search_path

_MAGIC, _HEAD_WORDS = 0x8739, 6


class Taxon(NamedTuple):
    scientific_name: str = "N/A"
    common_name: str = "N/A"
    blast_name: str = "N/A"
    kingdom: str = "N/A"


class Taxonomy:
    """Looks for the files where BLAST does, when the first name is asked for."""

    def __init__(self) -> None:
        self._known = {0: Taxon()}
        self._tables: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._stem = ""

    def __getitem__(self, taxid: int) -> Taxon:
        if taxid not in self._known:
            taxids, offsets, text = self._tables = self._tables or self._load()
            place = taxids.searchsorted(taxid)
            self._known[taxid] = Taxon()
            if place < len(taxids) and taxids[place] == taxid:
                names = text[offsets[place] : offsets[place + 1]].tobytes().decode(errors="replace").split("\t")
                if len(names) != len(Taxon._fields):
                    raise InputError(f"{self._stem}.btd: the names of taxid {taxid} are damaged or missing")
                self._known[taxid] = Taxon(*names)
        return self._known[taxid]

    def _load(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sorted taxids, where the record of each starts, and the records."""
        self._stem = (file_on_search_path("taxdb.bti") or "").removesuffix(".bti")
        if not self._stem:
            log.warning("names of taxa need NCBI's taxdb.bti and taxdb.btd, in the working directory or in BLASTDB")
            return np.empty(0), np.empty(0), np.empty(0)
        words = np.fromfile(self._stem + ".bti", ">u4").astype(np.int64)
        is_whole = len(words) > _HEAD_WORDS and words[0] == _MAGIC and len(words) == _HEAD_WORDS + 2 * words[1]
        if not is_whole or not os.path.getsize(self._stem + ".btd"):
            raise InputError(f"{self._stem}: this taxonomy database is damaged or truncated")
        text = np.memmap(self._stem + ".btd", np.uint8, "r")
        return words[_HEAD_WORDS::2].copy(), np.append(words[_HEAD_WORDS + 1 :: 2], len(text)), text
