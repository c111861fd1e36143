"""Rates from data, by gradient."""
