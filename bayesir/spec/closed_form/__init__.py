"""Estimates that need no sampling. They centre default priors, and give the starting values."""
