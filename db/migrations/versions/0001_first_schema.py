"""Parameter sets and tails."""

import sqlalchemy as sa
from alembic import op

from db.locking import APPLICATION_ID

revision = "0001"
down_revision = None


def _create_runs(table: str, *columns: sa.Column) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("system_key", sa.String, nullable=False, index=True),
        *columns,
        sa.Column("seed", sa.Integer),
        sa.Column("cells", sa.Integer, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("created", sa.String, nullable=False),
        sa.Column("version", sa.String, nullable=False),
        sa.Column("system", sa.JSON, nullable=False),
    )


def upgrade() -> None:
    op.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    estimates = "lambda", "K", "alpha", "beta", "length_variance", "length_covariance"
    _create_runs(
        "parameter_sets",
        sa.Column("method", sa.String, nullable=False),
        sa.Column("length", sa.Integer),
        *(sa.Column(name + suffix, sa.Double, nullable=False) for name in estimates for suffix in ("", "_se")),
        sa.Column("evidence", sa.JSON, nullable=False),
    )
    _create_runs(
        "tails",
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("length", "length2", "best")),
        sa.Column("result", sa.JSON, nullable=False),
    )
