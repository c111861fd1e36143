"""Schemes, lattices and results: frozen, validated data, without JAX or SymPy."""
