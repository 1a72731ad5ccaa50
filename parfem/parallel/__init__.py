"""Ownership and ghosts, collective errors, and the journal of a run."""
