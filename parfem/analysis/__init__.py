"""Solve, study, adapt, stability and verify: short recipes over the layers below."""
