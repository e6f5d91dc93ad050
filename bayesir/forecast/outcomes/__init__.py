"""What a scenario comes to. Add a total, and its number averted, in `totals.TOTALS`; any other outcome in `tally`."""
