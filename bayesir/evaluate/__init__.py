"""How good a model is: backtests and their scores, comparisons, and calibration."""
