"""From a file's bytes, or a frame, to grids of cells."""
