"""An atom's compiled loops, in Bohr's units.

For the integrator `Kepler`, `kepler` has one step, `close_passage` the finer steps near the
nucleus, and `lanes` the loop over many atoms. `orbit_diffusion` serves `OrbitAveraged`.
"""
