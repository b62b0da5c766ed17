"""A parameter set's evidence, in the score units of its system.

An imported set may have any evidence or none, so whatever is missing or malformed is simply not shown.
"""

from functools import cached_property
from typing import Any

import numpy as np

from calib.parameters import Parameters

Table = dict[str, np.ndarray]


class Evidence:
    def __init__(self, parameters: Parameters) -> None:
        self._found = parameters.evidence
        self._unit = parameters.system.span * (self.number("unit") or 1)
        self.cutoff, self.blend, self.burn_in, self.bin_width = (
            self.number(name) * self._unit for name in ("cutoff", "blend", "burn_in", "bin_width")
        )

    def number(self, name: str) -> float:
        value = self._found.get(name)
        return value if isinstance(value, int | float) and 0 < value < 1e30 else 0

    @cached_property
    def cutoffs(self) -> Table:
        powers = {"lambda": -1, "K": 0, "alpha": -1, "beta": 0}
        errors = {f"{name}_se": power for name, power in powers.items()}
        return self._table("cutoffs", {"cutoff": 1, "count": 0} | powers | errors)

    @cached_property
    def histogram(self) -> Table:
        if not (self.number("area") and self.cutoff and self.bin_width):
            return {}
        return self._table("histogram", {"score": 1, "count": 0, "length": 0})

    @cached_property
    def levels(self) -> Table:
        plain = dict.fromkeys(("edge_moment", "edge_moment_se", "K", "K_se", "length"), 0)
        return self._table("levels", {"score": 1, "mean_score": 1} | plain)

    @cached_property
    def goodness_of_fit(self) -> list[Any]:
        """Chi-square, its degrees of freedom, and p."""
        found = self._found.get("fit")
        values = [found.get(name) for name in ("chi_square", "degrees_of_freedom", "p")] if type(found) is dict else []
        return values if all(isinstance(value, int | float) for value in values) else []

    def _table(self, name: str, powers: dict[str, int]) -> Table:
        """Rows of finite numbers. `powers` has each column's dimension in scores."""
        try:
            columns = np.array([self._found[name][column] for column in powers], float)
        except (KeyError, TypeError, ValueError, OverflowError):
            return {}
        if columns.ndim != 2:
            return {}
        errors = columns[[column.endswith("_se") for column in powers]]
        columns = columns[:, np.isfinite(columns).all(axis=0) & (errors >= 0).all(axis=0)]
        scaled = (column * float(self._unit) ** power for column, power in zip(columns, powers.values(), strict=True))
        return dict(zip(powers, scaled, strict=True)) if columns.size else {}
