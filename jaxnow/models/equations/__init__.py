"""Simultaneous equations, `sem`: parsing, identification, the sample and the tables."""
