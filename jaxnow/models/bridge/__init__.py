"""Bridge equations: the kind `bridge`, and the parts from which others can be built."""
