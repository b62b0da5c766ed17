"""Alembic's scripts. A new revision goes in versions/, and its number in db.locking.REVISIONS."""
