"""The systems that the paper proposes, each beside quantum mechanics."""

from redxr.studies.findings import Parts
from redxr.studies.quantum import (
    beyond_dipole,
    cat,
    driven,
    hydrogen,
    linear,
    mirrors,
    nonlinear,
    slits,
    spin,
)

PARTS: Parts = (
    driven.excitation_spectrum,
    driven.pulse_without_field,
    driven.coherent_states,
    driven.squeezing,
    linear.temperature,
    linear.angular_momentum,
    linear.magnetic_field,
    linear.landau_level,
    nonlinear.anharmonic,
    nonlinear.other_wells,
    beyond_dipole.field_at_the_particle,
    hydrogen.ground_state,
    mirrors.purcell_effect,
    slits.double_slit,
    spin.one_polarization,
    spin.canonical_momentum,
    spin.stern_gerlach,
    cat.fringes,
)
