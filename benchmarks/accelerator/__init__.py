"""The check of an accelerator that `scripts/accelerator-check` runs."""
