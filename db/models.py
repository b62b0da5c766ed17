"""The store's tables. Their columns are the fields of db.records, and the key of the scoring system."""

from typing import Any

from sqlalchemy import JSON
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


class Base(DeclarativeBase):
    pass


class ResultRow(Base):
    """What every simulation records."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True)
    system_key: Mapped[str] = mapped_column(index=True)
    system: Mapped[dict[str, Any]] = mapped_column(JSON)
    seed: Mapped[int | None]
    cells: Mapped[int]
    seconds: Mapped[float]
    created: Mapped[str]
    version: Mapped[str]


class SetRow(ResultRow):
    __tablename__ = "parameter_sets"

    method: Mapped[str]
    length: Mapped[int | None]
    lambda_: Mapped[float] = mapped_column("lambda")
    lambda_se: Mapped[float]
    K: Mapped[float]
    K_se: Mapped[float]
    alpha: Mapped[float]
    alpha_se: Mapped[float]
    beta: Mapped[float]
    beta_se: Mapped[float]
    length_variance: Mapped[float]
    length_variance_se: Mapped[float]
    length_covariance: Mapped[float]
    length_covariance_se: Mapped[float]
    evidence: Mapped[dict[str, Any]] = mapped_column(JSON)
    base_lengths: Mapped[dict[str, Any] | None] = mapped_column(JSON)


class TailRow(ResultRow):
    __tablename__ = "tails"

    length: Mapped[int]
    length2: Mapped[int]
    best: Mapped[int]
    result: Mapped[dict[str, Any]] = mapped_column(JSON)


class CorrectionRow(ResultRow):
    __tablename__ = "corrections"

    set_key: Mapped[str]
    model: Mapped[str]
    model_key: Mapped[str]
    depth: Mapped[int]
    curves: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
