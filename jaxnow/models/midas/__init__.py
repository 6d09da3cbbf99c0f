"""Regressions of a slow target on the lags of faster indicators (MIDAS)."""
