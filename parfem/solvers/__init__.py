"""PETSc solvers, set up from what a system says of itself."""
