"""How a table is laid out. `long` and `wide` turn a grid into `Records`, and `reshape` brings those to one form.

Each does what a recipe says. To add a layout, give `options.Recipe` a key for it, apply it here, propose it in
`detect.shapes`, and call both from `reading.Reading`. A new format of file belongs in `io.grid.read_grids`.
"""
