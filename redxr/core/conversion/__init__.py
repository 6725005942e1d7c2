"""From anything that carries a unit to SI. `redxr.arguments.in_si` is the way in.

`carriers` finds the number and the unit in a value; `text` and `libraries` turn that unit into a
`measure.Measure`; `rules` says what it means for an argument. `display` goes the other way, for
pictures and tables. Pint is imported on first use. `labels` puts an array of xarray or pandas in
the order that an argument wants.
"""
