"""Tells sequence formats apart by their content, and hands each to its parser."""

import itertools
import re
from collections.abc import Iterator

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.sequences.fasta import Entry, fasta_entries
from searcher.sequences.notation import could_be_sequence
from searcher.sequences.parsers import parsed_entries
from searcher.sequences.repair import COMMENT, CONTROL
from searcher.sequences.untitled import one_sequence, untitled_entries

# The earliest line that starts a record decides.
_RECORD_START = re.compile(
    r"^(?:(?P<pir>>(?:P1|F1|DL|DC|RL|RC|N[13]);)|(?P<fasta>[^\S\n]*>)|(?P<fastq>@)|(?P<genbank>LOCUS  )"
    r"|(?P<swiss>ID   .* AA\.)|(?P<embl>ID   .* BP\.))",
    re.MULTILINE,
)
# These are looked for only in a file that has none of the above. A ruler above a sequence is no PHYLIP header.
_ALIGNMENT_START = re.compile(
    r"^(?:(?P<stockholm># STOCKHOLM 1)|(?P<nexus>(?i:#NEXUS))"
    r"|(?P<clustal>CLUSTAL\b|[\w ().-]{0,40}multiple sequence alignment)"
    r"|(?P<msf>PileUp$|!![AN]A_MULTIPLE_ALIGNMENT|.{0,200} MSF: +\d+ +Type:)"
    r"|(?P<phylip>(?! {5,}10 {5,}20 *$)[ \t]*\d{1,9}[ \t]+\d{1,9}(?:[ \t]+[IS])?[ \t]*$))",
    re.MULTILINE,
)
_GFF = re.compile(
    r"\A\s*##gff-version|^[^\t\n>]+\t[^\t\n]+\t[^\t\n]+\t\d+\t\d+\t[^\t\n]+\t[-+.?]\t[012.]\t", re.MULTILINE
)

PROFILE_SIGNATURE = "# searcher profile"
CHECKPOINT_TYPE = "PssmWithParameters"  # psiblast's profiles start with this
_HTML_TAG = r"(?i)^\s*<(!doctype html|html|head|body|pre|div|p|table|script|meta|title|h1)\b"
_BLAST_REPORT = "a BLAST report, which holds no whole sequences"
_NO_SEQUENCES_ABOVE_RECORDS = {
    rf"\A({PROFILE_SIGNATURE}|{CHECKPOINT_TYPE} )": (
        "a profile, which can only be the query of a search, by itself and from a regular file"
    ),
    _HTML_TAG: "an HTML page; download the sequences as plain text",
    r"^Query= |^Sequences producing significant|^\s*<BlastOutput|^<BlastXML2": _BLAST_REPORT,
    r"\A\s*<\?xml": "an XML document; save the sequences as FASTA",
}
_NO_SEQUENCES_WITHOUT_RECORDS = {
    r"\A\s*(# )?(T|PSI|RPS)?BLAST[NPX]? \S*\d|\A[^\t\n]+\t[^\t\n]+(\t *[\d.e+-]+){10}$": _BLAST_REPORT,
    r"(?i)\A\s*#MEGA\b": "a MEGA file; export it as FASTA",
}
_BLAST_ALIGNMENT = re.compile(r"\n *Score ?= *[\d.]+ bits ?\(")
_SAMPLE = 1 << 16
_SHORTEST_RECORD_ABOVE_TITLES = 40


def starts_record(text: str) -> bool:
    return bool(_RECORD_START.search(text) or alignment_start(text))


def is_sequence_file(head: str) -> bool:
    """True if the first block of a file has named sequences. A search's own output never has."""
    start = _RECORD_START.search(head)
    if _refusal(head, start):
        return False
    if start is None:
        return bool(alignment_start(head) or _GFF.search(head[:_SAMPLE]))
    if start.lastgroup not in ("fasta", "fastq"):
        return True
    # A row of a table of results may start with `>` or `@` too, but no line of letters follows it.
    lines = (COMMENT.sub("", line).strip() for line in head[start.start() :].split("\n", 20)[1:20])
    return any(re.search("[A-Za-z]", line) and "\t" not in line and could_be_sequence(line) for line in lines)


def entries(blocks: Iterator[str], name: str) -> Iterator[Entry]:
    """Parses blocks of whole lines. `name` is what messages call them."""
    head, n_skipped = next(blocks, ""), 0
    start = _RECORD_START.search(head)
    preamble = head[: start.start()] if start else head
    if control := CONTROL.search(preamble):
        number = preamble.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}, line {number}: binary data, where text is expected")
    if refusal := _refusal(head, start):
        raise InputError(f"{name}: {refusal}")
    if _GFF.search(preamble[:_SAMPLE]):
        while not (start := _RECORD_START.search(head)):
            n_skipped += head.count("\n")
            if not (head := next(blocks, "")):
                raise InputError(f"{name}: GFF annotation with no FASTA section, so it holds no sequences")
    elif start is None:
        if alignment := alignment_start(head):
            return parsed_entries(itertools.chain([head[alignment.start() :]], blocks), name, str(alignment.lastgroup))
        return untitled_entries(head, blocks, name)
    elif _is_record_without_title(preamble, start.lastgroup == "fasta", name):
        return one_sequence(itertools.chain([head], blocks), name)
    rest = itertools.chain([head[start.start() :]], blocks)
    if start.lastgroup == "fasta":
        return fasta_entries(rest, name, n_skipped + head.count("\n", 0, start.start()) + 1)
    return parsed_entries(rest, name, str(start.lastgroup))


def alignment_start(head: str) -> re.Match[str] | None:
    """The header of an alignment. Two numbers are one only above the first letters."""
    start = _ALIGNMENT_START.search(head, 0, 4096)
    if start and start.lastgroup == "phylip":
        above = head[: start.start()].split("\n")
        if any(re.search("[A-Za-z]", line) and could_be_sequence(line.strip()) for line in above):
            return None
    return start


def refusal_of(text: str) -> str | None:
    return _refusal(text, _RECORD_START.search(text))


def _refusal(head: str, start: re.Match[str] | None) -> str | None:
    """What the text is, if it is one of the things that are often given for sequences by mistake."""
    sample = head[:_SAMPLE]
    signatures = _NO_SEQUENCES_ABOVE_RECORDS | ({} if start else _NO_SEQUENCES_WITHOUT_RECORDS)
    if preamble := sample[: start.start()] if start else sample:
        for signature, what in signatures.items():
            if re.search(signature, preamble, re.MULTILINE):
                return what
    return _BLAST_REPORT if _BLAST_ALIGNMENT.search(sample) else None


def _is_record_without_title(preamble: str, is_fasta: bool, name: str) -> bool:
    """Judges the text above the first title, and warns if it is left out. A caption can be all letters too, but few."""
    lines = [COMMENT.sub("", line).strip() for line in preamble.split("\n")]
    if is_fasta and len("".join(lines)) >= _SHORTEST_RECORD_ABOVE_TITLES and all(map(could_be_sequence, lines)):
        return True
    for number, line in enumerate(lines, 1):
        if line:
            log.warning("%s, line %d: text before the first record is left out: %r", name, number, line[:40])
            break
    return False
