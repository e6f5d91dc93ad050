"""The posterior predictive distribution: each draw's weekly values run on, and the draws reweighted by a regression."""
