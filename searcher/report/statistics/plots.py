"""Figures as PNG, SVG or PDF files. matplotlib is imported only when one is drawn."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import writing
from db.store import Store
from searcher.database.overwriting import check_not_store, check_replaceable
from searcher.report.context import printable

# Without a date, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE: Any = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.edgecolor": "none",
    "legend.framealpha": 0.9,
    "svg.hashsalt": "searcher",
}


def check_plot_path(path: str | os.PathLike[str], store: str | None = None) -> str:
    """Refuses a path before any work is done for it. Returns the format that it names."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise OptionError(f"{os.fspath(path)}: a plot's name must end in .png, .svg or .pdf")
    if not Path(path).parent.is_dir():
        raise InputError(f"{os.fspath(path)}: no such directory")
    check_not_store(path, Store(store).path)
    check_replaceable(path)
    return kind


@contextmanager
def figure(path: str | os.PathLike[str], n_panels: int = 1) -> Iterator[list[Any]]:
    """Yields the axes of panels that stand side by side, or two by two if there are four, and then saves them."""
    kind = check_plot_path(path)
    # It would warn of a read-only home directory, and announce its font cache.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib
    from matplotlib.figure import Figure

    n_rows = 2 if n_panels == 4 else 1
    n_columns = n_panels // n_rows
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing = Figure(figsize=(1 + 4.4 * n_columns, 4.2 * n_rows), layout="constrained")
        yield list(drawing.subplots(n_rows, n_columns, squeeze=False).flat)
        with writing(path) as stream:
            drawing.savefig(stream, format=kind, dpi=130, metadata=_METADATA[kind])


def plain(text: str) -> str:
    """For titles that quote the user's names. matplotlib takes dollar signs for formulas, and SVG has no escapes."""
    return "\n".join(map(printable, text.split("\n"))).replace("$", r"\$")
