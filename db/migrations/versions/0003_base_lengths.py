"""The length terms in bases of a set with frameshifts. They are null in every older row."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("parameter_sets", sa.Column("base_lengths", sa.JSON))
