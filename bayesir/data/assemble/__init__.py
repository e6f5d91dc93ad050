"""From a table's records to one place's `Series`: adding up rows, and making periods of dates."""
