"""The run folder, written and read. Nothing here needs JAX."""
