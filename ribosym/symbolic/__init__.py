"""The theory of a scheme in SymPy, and its one bridge to JAX."""
