"""Readers, vintages, calendars and transforms. Nothing here needs JAX."""

from jaxnow.data.observed import Observed
from jaxnow.data.snapshot import Snapshot

__all__ = ["Observed", "Snapshot"]
