"""R0, thresholds and equilibria, derived from a declaration."""
