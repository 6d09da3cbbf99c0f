"""Autoregressions: `ar`, `bvar`, `stacked_bvar` and `mfvar`."""
