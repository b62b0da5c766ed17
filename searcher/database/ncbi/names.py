"""From the name of a BLAST database to its file. Nothing heavy is imported here."""

import os
import re

from calib.runtime.errors import InputError

_OWN_SUFFIXES = ".pal", ".pin", ".nal", ".nin"
SUFFIXES = "al", "in", "sq", "hr", "si", "sd", "ni", "nd", "og", "hi", "hd", "db", "os", "ot", "tf", "to", "js"
"""After the p or n, of all the files that makeblastdb may have written."""
VOLUME_DIGITS = range(2, 7)


def volume_names(base: str, n_volumes: int) -> list[str]:
    """BLAST orders volumes by their names, so all their numbers have the same width."""
    width = max(VOLUME_DIGITS[0], len(str(n_volumes - 1)))
    return [f"{base}.{number:0{width}}" for number in range(n_volumes)]


def split_names(text: str) -> list[str]:
    """BLAST's lists are parted by spaces, and a name that has one stands in double quotes."""
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|(\S+)', text)]


def search_path() -> list[str]:
    """Where BLAST looks: the working directory, the folders of the variable BLASTDB, and those of `.ncbirc`."""
    lists = os.environ.get("BLASTDB", ""), _configured_folders()
    return ["", *(folder for text in lists for folder in text.split(os.pathsep) if folder)]


def _configured_folders() -> str:
    """BLASTDB in the section [BLAST] of the first `.ncbirc` that there is."""
    if "NCBI_DONT_USE_NCBIRC" in os.environ:
        return ""
    for folder in ".", os.path.expanduser("~"), os.environ.get("NCBI"), "/etc":
        if folder and os.path.isfile(path := os.path.join(folder, ".ncbirc")) and os.access(path, os.R_OK):
            return _setting(path, "BLAST", "BLASTDB")
    return ""


def _setting(path: str, section: str, key: str) -> str:
    """Other programs share this file, so a line that means nothing here is no fault."""
    is_in_section, found = False, ""
    with open(path, encoding="utf-8-sig", errors="surrogateescape") as file:
        for line in map(str.strip, file):
            name, _, value = line.partition("=")
            if line.startswith("["):
                is_in_section = line.strip("[] \t").upper() == section
            elif is_in_section and name.strip().upper() == key:
                found = re.sub(r"\s+[#;].*", "", value).strip().strip('"')
    return found


def file_on_search_path(name: str) -> str | None:
    return next(filter(is_file, (os.path.join(folder, name) for folder in search_path())), None)


def file_at(base: str, is_nucleotide: bool) -> str | None:
    """The alias of this name, or else the volume's index."""
    suffixes = _OWN_SUFFIXES[2:] if is_nucleotide else _OWN_SUFFIXES[:2]
    return next((base + suffix for suffix in suffixes if os.path.isfile(base + suffix)), None)


def is_database_file(path: str) -> bool:
    return path.endswith(_OWN_SUFFIXES) and os.path.isfile(path)


def is_part_of_database(path: str) -> bool:
    """Not every .pdb file is."""
    base, suffix = os.path.splitext(path)
    return suffix[:2] in (".p", ".n") and suffix[2:] in SUFFIXES and file_at(base, suffix[1] == "n") is not None


def find(name: str, is_nucleotide: bool | None) -> str | None:
    """The alias or index of the first database of this name on the search path. With None, either kind will do."""
    for directory in search_path():
        kinds = (False, True) if is_nucleotide is None else (is_nucleotide,)
        found = [path for kind in kinds if (path := file_at(os.path.join(directory, name), kind))]
        if len(found) > 1:
            raise InputError(f"{name} is both a protein and a nucleotide database; name {found[0]} or {found[1]}")
        if found:
            return found[0]
    return None


def is_file(path: str) -> bool:
    """Pipes count too."""
    return os.path.exists(path) and not os.path.isdir(path)
