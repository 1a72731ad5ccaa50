"""Methods with the stress as an unknown (Braess, sections 3 and 4), and the error bound that they give."""
