"""The true process: exact simulators, error bars, and the master equation of small lattices."""
