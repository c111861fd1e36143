"""Ribosome traffic on mRNA."""
