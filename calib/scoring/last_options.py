"""The `#last` lines of a matrix file, which hold options for LAST's aligner."""

import re

from calib.runtime.notices import log
from calib.scoring.cells import comments
from calib.scoring.matrix import Gaps, Matrix

_OPTION = re.compile(r"(?<!\S)(--[\w-]+|-[A-Za-z])[ =]?((?!--?[A-Za-z])\S*)")
_REASONS = {
    **dict.fromkeys(["-a", "-b"], "gap costs need both -a and -b"),
    **dict.fromkeys(["-A", "-B"], "a gap costs the same in either sequence"),
    "-S": "the matrix always scores the query's strand as it was given",
}


def last_options(text: str, source: str) -> dict[str, str]:
    """The value of each option, such as {"-a": "15"}. Of two values the later holds."""
    options = {}
    for row in comments(text, source, r"#last\s(.*)"):
        for option, value in _OPTION.findall(" ".join(row.cells)):
            if option in ("-a", "-b") and not re.fullmatch("[0-9]{1,9}", value):
                raise row.error(f"the gap cost {option} must be a whole number, not {value[:20]!r}")
            options[option] = value
    return options


def last_gaps(options: dict[str, str], matrix: Matrix, source: str) -> Gaps | None:
    """The costs of `-a OPEN -b EXTEND`, which count gaps as BLAST does. Warns of each option that is not honoured."""
    honoured, gaps = {}, None
    if "-a" in options and "-b" in options:
        opening, extension = options["-a"], options["-b"]
        gaps = Gaps(int(opening), int(extension)).times(matrix.scale)
        honoured = {"-a": opening, "-b": extension, "-A": opening, "-B": extension}  # the capitals are for insertions
    # -S 1 scores the query as it was given, as we do. -S 0 does that to the subject.
    honoured["-S"] = options.get("-S", "") if matrix.is_same_on_both_strands else "1"
    ignored = [f"{option} {value}".strip() for option, value in options.items() if honoured.get(option) != value]
    if ignored:
        log.warning("%s: these #last settings are not used: %s", source, ", ".join(map(_explained, ignored)))
    return gaps


def _explained(setting: str) -> str:
    reason = _REASONS.get(setting[:2])
    return f"{setting} ({reason})" if reason else setting
