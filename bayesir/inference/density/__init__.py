"""The log density and its gradient, compiled."""
