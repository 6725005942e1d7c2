"""Free particles that fly through slits.

`system` describes the beam, and `integrators` has `FirstOrder` and `Trajectories`. Both read the
modes from `field_tables`, and have their compiled loops in `kernels`. `theory`, `analysis` and
`plots` hold the quantum pattern, the screen and the pictures.
"""
