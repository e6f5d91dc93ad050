"""From a series and a model to a posterior."""
