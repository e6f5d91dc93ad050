"""Stochastic forecasts, which start from whole people who match the reports."""
