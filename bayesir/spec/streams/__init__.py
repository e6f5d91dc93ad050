"""How each stream of data observes the epidemic, and which of its reports are fitted."""
