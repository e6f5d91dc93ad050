"""From a setup to draws: the compiled density, the map that makes it round, and NUTS."""
