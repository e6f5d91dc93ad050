"""Draws, and what follows from them: trajectories, Rt, checks, and `fit.nc`."""
