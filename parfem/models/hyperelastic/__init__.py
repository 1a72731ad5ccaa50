"""Hyperelastic bodies at finite strain, in the reference configuration."""
