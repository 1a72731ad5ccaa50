"""Elements, spaces, assembly, constraints, transfer between levels and evaluation. No physics."""
