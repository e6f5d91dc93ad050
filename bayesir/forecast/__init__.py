"""The posterior run on past the data, with and without interventions."""
