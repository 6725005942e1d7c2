"""The systems that the paper proposes, each beside quantum mechanics."""

from redxr.studies.findings import Subjects
from redxr.studies.quantum import (
    boundaries,
    cat,
    dipoles,
    driven,
    hydrogen,
    linear,
    nonlinear,
    spin,
)

# The names are public, as `redxr compare --only` takes them.
SUBJECTS: Subjects = {
    "driven": [
        driven.excitation_spectrum,
        driven.pulse_without_field,
        driven.coherent_states,
        driven.squeezing,
    ],
    "linear": [
        linear.temperature,
        linear.angular_momentum,
        linear.magnetic_field,
        linear.landau_level,
    ],
    "nonlinear": [nonlinear.anharmonic, nonlinear.other_wells],
    "beyond_dipole": [linear.field_at_the_particle],
    "hydrogen": [hydrogen.ground_state],
    "mirrors": [boundaries.purcell_effect],
    "slits": [boundaries.double_slit],
    "spin": [spin.one_polarization, spin.canonical_momentum, spin.stern_gerlach],
    "cat": [cat.fringes],
    "dipoles": [dipoles.pair_force, dipoles.collective_lines, dipoles.triangle],
}
