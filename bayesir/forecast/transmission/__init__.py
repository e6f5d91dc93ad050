"""Each draw's transmission rate after the data end."""
