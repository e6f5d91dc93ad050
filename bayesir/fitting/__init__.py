"""From a source and options to a `Fit`, of one place or of many."""
