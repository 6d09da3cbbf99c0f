"""The verb `fit`: one model on some frames, with no config and no run folder."""
