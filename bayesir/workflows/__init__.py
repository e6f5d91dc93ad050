"""The public functions, which join the layers: fit, backtest, compare and calibrate."""
