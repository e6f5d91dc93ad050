"""From a series and options to a `Specification`, with everything that the user left open decided."""
