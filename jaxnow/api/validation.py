"""Moved to `jaxnow.validation`."""

from jaxnow.validation import _table_in, validated

__all__ = ["_table_in", "validated"]
