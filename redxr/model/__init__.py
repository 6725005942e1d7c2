"""The contracts that every system and integrator fulfils.

Read `system` first: it says what is simulated. `integrator` says how that is solved, and `results`
how a result of theory is labelled and printed.
"""
