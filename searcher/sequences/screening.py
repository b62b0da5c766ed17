"""A quick look at FASTA text, which spares nearly all of it the repair of each line."""

import numpy as np

from calib.simd.compiler import kernel
from searcher.sequences.repair import LONGEST_WORD

_NEWLINE, _TITLE_MARK, _STOP = b"\n>*"
_IS_LETTER = np.array([bytes([byte]).isalpha() for byte in range(256)])


def count_plain_lines(block: bytes) -> int:
    """The number of lines, or 0 if the text may need repair.

    It needs none if there is nothing below any title but letters and a final `*`, and no title seems to be wrapped.
    """
    return _count_plain_lines(np.frombuffer(block, np.uint8))


@kernel
def _count_plain_lines(text: np.ndarray) -> int:
    """The text ends with a newline."""
    at = n_lines = short_width = 0
    is_below_title = False
    while at < len(text):
        start = at
        if text[at] == _TITLE_MARK:
            while text[np.uint64(at)] != _NEWLINE:
                at += 1
            is_below_title, short_width = True, 0
        else:
            while _IS_LETTER[text[np.uint64(at)]]:
                at += 1
            if text[at] == _STOP and (at + 2 == len(text) or text[at + 2] == _TITLE_MARK):
                at += 1
            width = at - start
            # A short line between a title and a longer line may be the title's last word.
            if text[at] != _NEWLINE or 0 < short_width < width:
                return 0
            short_width = width if is_below_title and width < LONGEST_WORD else 0
            is_below_title = False
        at += 1
        n_lines += 1
    return n_lines
