"""An oscillator's compiled loops, in units of ħ = m = ω₀ = 1.

For the `Stepper`, `splitting` has one step, and `lanes` the loop over a block of particles.
`runge_kutta` serves `CashKarp` and the orbits without a field. `monitors` has what both integrators
measure along a path, and `events` finds where within a step that path ends.
"""
