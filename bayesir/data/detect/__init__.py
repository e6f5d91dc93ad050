"""What the columns of a table mean: which hold dates, places, diseases and counts, and of what kind."""
