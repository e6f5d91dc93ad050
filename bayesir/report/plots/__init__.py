"""Every plot, each with the table of its numbers. `kinds` lists them by their public names."""
