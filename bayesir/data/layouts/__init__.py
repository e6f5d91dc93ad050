"""How a table is laid out: long, wide, a column for each place, a line list, or in versions. Each gives `Records`.

To add a layout, write a module here, and call it from one of two places:

- If the header must be read differently, as where the dates run across it, turn the `Grid` into `Records` and choose
  that in `tables.read_records`. `wide` does so.
- If the table reads as a long one and only needs reshaping, take `Records` and return them, unchanged where the layout
  is not yours. Call that in `assemble.sources.Source`, beside `place_columns.unfold_places`.

Add to `records.notes` what was assumed, and a case to tests/data/test_layouts.py. Streams, places and sums are found
in the records afterwards. A new format of file, as opposed to a layout of cells, belongs in `io.grid.read_grids`.
"""
