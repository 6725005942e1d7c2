"""From a user's function or table to code that kernels can call.

force : the classes Force and Table, and trial evaluations before a run
until : the function that ends a particle, which is written as a force is
adapters : the functions that a Force is given, adapted from SI to the kernels' natural units
machine_code : those functions vectorised, and kept in a cache on disk
code : the record of a function, as a Force and an archive hold it, and its digests
freezing : a copy of all that a function reaches, and the facts that identify it
syntax : the identity of a function's body, for one version of Python and for all
splines : SciPy's splines, and arrays of values, as piecewise polynomials
compiler_passes : the compiler that puts checks into a function, and those checks
"""
