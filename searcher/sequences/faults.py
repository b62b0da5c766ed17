"""Warnings about a file that come once, however many of its records or lines deserve them."""

from calib.runtime.notices import log


class Faults:
    """Keeps the first place that has each kind of fault, and counts the rest."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts: dict[str, int] = {}

    def note(self, place: str, fault: str, example: str = "") -> None:
        if fault not in self._first:
            self._first[fault] = f"{place} {fault}" + (f" (such as {example[:40]!r})" if example else "")
        self._counts[fault] = self._counts.get(fault, 0) + 1

    def warn(self) -> None:
        for fault, message in self._first.items():
            n_more = self._counts[fault] - 1
            log.warning("%s%s", message, f"; the same goes for {n_more:,} more" if n_more else "")


def record_place(source: str, title: str) -> str:
    return f"{source}: record {title.split(maxsplit=1)[0][:200]}"
