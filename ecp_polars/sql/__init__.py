"""Reads rows from a database. SQLAlchemy quotes every name and binds every value."""
