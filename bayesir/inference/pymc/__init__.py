"""The posterior as a PyMC model, which defines it, and which users can extend."""
