"""From sequences and tRNA tables to per-site rates, for one gene or a genome."""
