"""A transport map, under which the posterior is nearly a standard normal."""
