"""The config: its tables, and the models and scenarios that they describe."""
