"""Reading case data into `Series`."""

from bayesir.data.loading import load, load_locations
from bayesir.data.series import FLOWS, LEVELS, Series

__all__ = ["FLOWS", "LEVELS", "Series", "load", "load_locations"]
