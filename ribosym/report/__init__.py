"""Figures, LaTeX documents and HTML."""
