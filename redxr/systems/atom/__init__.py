"""A classical electron that orbits a fixed nucleus.

`system` describes the atom, and `integrators` has `Kepler` and `OrbitAveraged`, which begin at its
`starts` and whose compiled loops are in `kernels`. `harmonics` sums the field's effect over an
orbit's harmonics. `theory`, `analysis` and `plots` hold the rest.

Radiation damping, or radiation reaction, is the term β² dF/dt of the equation of motion. Here F is
Coulomb's force, and β² = Γω is `scales.reaction`. It is applied in these places:

- `Kepler` applies it in each kick, by `field_and_damping_force` in `kernels/kepler.py`. In the
  finer steps near the nucleus, `_advance_with_damping` in `kernels/close_passage.py` does.
- `OrbitAveraged` applies its mean over a revolution, by `field_and_damping_step` in
  `kernels/orbit_diffusion.py`.

`Atom(damping=False)` switches it off through the `Settings` that each integrator's `advance` makes.
"""
