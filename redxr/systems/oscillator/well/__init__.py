"""What a well is like, measured on orbits without a field. All is in natural units.

probe : the force at given points, orbits, equilibria and their normal modes
potential : the potential along rays from an equilibrium, with its exits, its tail and other basins
energy_balance : the spectra of orbits, and the energy that a band gives them
basins : the orbits of a static well, and of a trap that has no potential minimum
survey : all basins at each time at which the well differs, for the band, the checks and the profile
measuring : the survey of an oscillator that is given in SI
starts : the orbits on which the particles start
coverage : the band that the well needs
time_scan : where a force changes faster than a step can follow
"""
