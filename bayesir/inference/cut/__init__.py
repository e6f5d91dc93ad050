"""The cut posterior (Plummer, 2015): parameters that no data measure are drawn from their priors afterwards."""
