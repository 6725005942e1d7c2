"""From a user's function or table to code that kernels can call.

signatures : the functions that a Force is given, and their parameters
code : the record of a function, as a Force and an archive hold it
freezing : a copy of all that a function reaches, and the facts that identify it
instructions, syntax : the identity of a body, for one version of Python and for all
first_digest : the identity that the first release gave
stand_ins : plain functions for partials and for what Numba has compiled
splines, tables : SciPy's splines, and arrays of values, as piecewise polynomials
guarding, guards, integers : the compiler that puts checks into a function, and those checks
adapters : from SI to the kernels' vectors in natural units
verification : trial evaluations before a run
"""
