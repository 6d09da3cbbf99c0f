"""Factor models: `dfm` and `midas_factor`."""
