"""The published figures of some diseases, and giving a model their generation time."""
