"""Models that work on other forecasts: `pool`, `synthesis` and `external`."""
