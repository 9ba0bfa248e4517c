"""The search for stocks that were not observed, which builds on the sparse method."""
