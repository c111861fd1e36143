"""The mean field on rings and open lattices, and its phases: pure JAX over lambdified expressions."""
