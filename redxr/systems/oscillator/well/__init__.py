"""What a well is like, measured on orbits without a field. All is in natural units.

probe : the force at given points, and orbits
domain : up to when a tabulated force has values
epochs : the times at which a well that changes is looked at
time_scan : where a force changes faster than a step can follow
equilibrium : where the particle rests, and the normal modes there
landscape : the potential along rays from there, with its exits and other basins
outskirts : when a particle has escaped, and where its orbit is slower than a band
spectra : the frequencies at which an orbit radiates
balance : the energy that a band gives, from those spectra
basins, traps : the orbits of a static well, and of a trap that has no potential minimum
findings : all of it, for the band, the checks and the profile
starts : the orbits on which the particles start
coverage, tabulation : the band that it needs, and its force as a table
"""
