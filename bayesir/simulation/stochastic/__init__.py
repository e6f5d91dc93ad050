"""The stochastic model: the same flows, taken by whole people at random."""
