"""Bayesian compartmental epidemic models."""
