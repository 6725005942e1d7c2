"""Several oscillators at fixed places, in one field and in each other's radiation.

Begin with `coupling`, which has the equation of motion and its collective lines. `bands` places the
field's modes by those lines, and `integrators` sums the response to each particle's plane waves.
"""
