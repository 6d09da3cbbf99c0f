"""The verbs, which join the layers."""
