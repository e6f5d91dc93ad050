"""A forecast hub's rules and target data, and one round's file for it."""
