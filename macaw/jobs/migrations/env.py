"""Alembic runs this with the connection, and inside the transaction, that `database.py` gives."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
