"""The summary of a database in JSON, which BLAST+ has had since 2.13. No search reads it, but workflows wait for it."""

import json
import os
import time

from searcher.database.ncbi.aliases import BlastDatabase
from searcher.database.ncbi.names import SUFFIXES

_VERSION = "1.2"  # of NCBI's schema


def metadata_text(database: BlastDatabase, name: str) -> str:
    volumes = database.volumes
    stems = {path[:-2] for path in [*database.aliases, *(volume.path for volume in volumes)]}
    files = [stem + suffix for stem in stems for suffix in SUFFIXES if suffix != "js" and os.path.isfile(stem + suffix)]
    searched_files = [volume.path[:-2] + suffix for volume in volumes for suffix in ("in", "sq")]
    fields = {
        "version": _VERSION,
        "dbname": os.path.basename(name),
        "dbtype": "Nucleotide" if volumes[0].is_nucleotide else "Protein",
        "db-version": volumes[0].version,
        "description": database.title,
        "number-of-letters": database.n_letters,
        "number-of-sequences": database.n_sequences,
        "last-updated": time.strftime("%Y-%m-%dT%H:%M:%S", database.newest_time),
        "number-of-volumes": len(volumes),
        "bytes-total": sum(map(os.path.getsize, files)),
        "bytes-to-cache": sum(map(os.path.getsize, searched_files)),
        "files": sorted(map(os.path.basename, files)),
    }
    return json.dumps(fields, indent=2) + "\n"
