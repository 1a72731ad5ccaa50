"""Finite elements on their reference cells."""
