"""Flows to a compiled solver, its adjoint and a PyTensor Op. Nothing here knows of epidemic data."""
