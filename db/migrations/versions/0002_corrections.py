"""Measured corrections. The older tables are left as they are."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "corrections",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("system_key", sa.String, nullable=False, index=True),
        sa.Column("set_key", sa.String, nullable=False),
        sa.Column("model", sa.String, nullable=False),
        sa.Column("model_key", sa.String, nullable=False),
        sa.Column("depth", sa.Integer, nullable=False),
        sa.Column("curves", sa.JSON, nullable=False),
        sa.Column("seed", sa.Integer),
        sa.Column("cells", sa.Integer, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("created", sa.String, nullable=False),
        sa.Column("version", sa.String, nullable=False),
        sa.Column("system", sa.JSON, nullable=False),
    )
