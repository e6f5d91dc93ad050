"""How a table is laid out: long, wide, a column for each place, a line list, or in versions. Each gives `Records`."""
