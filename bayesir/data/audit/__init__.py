"""Checks of a reading by its figures, which hold in any language, whether it was guessed or given."""
