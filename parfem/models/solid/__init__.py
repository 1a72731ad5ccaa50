"""Linear elasticity and Stokes flow."""
