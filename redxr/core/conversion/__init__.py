"""Conversion of anything that carries a unit to SI. The way in is `core.arguments.in_si`.

`parsing` reads a unit, as text or from a library, into a `Measure`. `quantities` finds the numbers
and the unit in a value, and converts them to what an argument wants. `display` goes the other way,
for pictures and tables. `labels` puts an array of xarray or pandas in the order that an argument
wants. Pint is imported on first use.
"""
