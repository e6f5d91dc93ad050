"""From a file of any format to a rectangle of cells, within limits on its size."""
