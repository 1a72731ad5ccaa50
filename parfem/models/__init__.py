"""The physical models and their methods: unknowns, cell matrices, loads and derived fields."""
