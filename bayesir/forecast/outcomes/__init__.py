"""What a scenario comes to: peaks, totals, numbers averted, and an outbreak's end."""
