"""A parameter set: what every calibration method returns, the store keeps, and E-values are made from."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from calib.runtime.version import VERSION
from calib.scoring.system import ScoringSystem

Source = Literal["simulated", "stored", "shipped", "published", "fitted"]


class BaseLengths(NamedTuple):
    """Under frameshifts, how the mean and the variance of an alignment's length in bases grow per unit of score."""

    alpha: float
    variance: float
    alpha_se: float
    variance_se: float

    def times(self, factor: float) -> "BaseLengths":
        return BaseLengths(*(value * factor for value in self))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Parameters:
    """Random sequences of lengths m and n have about K m n exp(-lambda x) alignments that score x or more.

    Such an alignment covers alpha x + beta letters of each sequence on average. The variance of that length
    grows by `length_variance` per unit of score, and the covariance of the two lengths by `length_covariance`.
    A field that ends in `_se` is a standard error. All are in the score units of `system`.
    """

    system: ScoringSystem
    method: str
    lambda_: float
    K: float
    alpha: float
    beta: float
    length_variance: float
    length_covariance: float
    lambda_se: float = 0.0
    K_se: float = 0.0
    alpha_se: float = 0.0
    beta_se: float = 0.0
    length_variance_se: float = 0.0
    length_covariance_se: float = 0.0
    base_lengths: BaseLengths | None = None
    """Set if the system has frameshifts. The other lengths then count residues, and the covariance is with codons."""
    length: int | None = None
    """None if the estimates are asymptotic. Otherwise they hold for sequences of this length, edge effects included."""
    source: Source = "simulated"
    seed: int | None = None
    cells: int = 0
    """The amount simulated, in cells of dynamic programming."""
    seconds: float = 0.0
    created: str = ""
    """UTC, in ISO 8601."""
    version: str = VERSION
    evidence: dict[str, Any] = field(default_factory=dict)
    """What the method saw, as JSON values with scores in units of the system's span."""

    @property
    def H(self) -> float:
        """Relative entropy in nats per aligned pair (Altschul et al. 2001, eq. 11)."""
        return self.lambda_ / self.alpha

    def __repr__(self) -> str:
        values = f"lambda {self.lambda_:.4g}, K {self.K:.3g}, alpha {self.alpha:.3g}, beta {self.beta:.3g}"
        return f"<Parameters for {self.system}: {values}; {self.source}>"

    @property
    def key(self) -> str:
        """A digest of the system and the estimates. Sets that differ only in their units or their history share it."""
        per_score = self.lambda_, self.alpha, self.length_variance, self.length_covariance
        estimates = self.K, self.beta, *(value * self.system.span for value in per_score)
        content = " ".join([self.system.key, str(self.length), *(f"{value + 0.0:.9g}" for value in estimates)])
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def for_system(self, system: ScoringSystem) -> "Parameters":
        """The same set for a system with the same key, whose scores may be in other units."""
        ratio = self.system.span / system.span
        per_score = ("lambda_", "alpha", "length_variance", "length_covariance")
        names = (*per_score, *(f"{name.rstrip('_')}_se" for name in per_score))
        changes: dict[str, Any] = {name: getattr(self, name) * ratio for name in names}
        return replace(
            self, system=system, base_lengths=self.base_lengths and self.base_lengths.times(ratio), **changes
        )
