"""`fit.nc`, with a reader for each format version that has been released."""
