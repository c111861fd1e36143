"""Formulas against the derived theory, and against simulation."""
