"""Scenarios: conditions in users' terms, imposed on any `JointModel`'s mixture of Gaussians."""
