"""An oscillator's equation of motion, split into its linear part and the rest."""

from functools import partial

import numpy as np

from redxr.fields.base import Field
from redxr.forces import Force
from redxr.forces.base import Law
from redxr.kernels.user_calls import users_number
from redxr.kernels.vectors import ZERO
from redxr.model.system import Potential
from redxr.systems.oscillator.linear import BoundCharge, LinearMotion
from redxr.systems.oscillator.mirrors import axis_lines


def cyclotron_frequency(system: BoundCharge) -> float:
    """Return the cyclotron frequency qB/m with its sign, in rad/s."""
    return sum(force.magnetic_field for force in system.forces) * system.charge / system.mass


def linear_motion(system: BoundCharge, field: Field | None = None) -> LinearMotion:
    """Return the linear part, with the radiation reaction of `field` or else of free space."""
    scales = system.scales
    reaction = field.reaction(scales) if field else scales.reaction
    lines = axis_lines(system, field) if system.damping else ()
    return LinearMotion(
        stiffness=(system.omega0 / scales.omega) ** 2,
        gyration=cyclotron_frequency(system) / scales.omega,
        reaction=reaction if system.damping else 0.0,
        dimensions=system.dimensions,
        springs=tuple(
            ((frequency / scales.omega) ** 2, width * scales.omega / frequency**2)
            for frequency, width in lines
        ),
    )


def laws_of(system: BoundCharge) -> list[Law]:
    """Return the forces beyond the linear part, as the kernels take them."""
    laws = (force.law(system.scales, system.dimensions) for force in system.forces)
    return [law for law in laws if law is not None]


def is_linear(system: BoundCharge) -> bool:
    """Return True if every force is linear, so that the motion has a closed form."""
    return all(force.linear for force in system.forces)


def users_forces(system: BoundCharge) -> list[Force]:
    """Return the forces that a user has written."""
    return [force for force in system.forces if isinstance(force, Force)]


def users_force_reads(system: BoundCharge, argument: str) -> bool:
    """Return True if a user's force reads this `argument`, which is "x", "v" or "t"."""
    return any(argument in force.function.used for force in users_forces(system))


def random_forces(system: BoundCharge) -> list[Force]:
    """Return the user's forces that draw random numbers."""
    return [force for force in users_forces(system) if force.is_random]


def timed_forces(system: BoundCharge) -> list[Force]:
    """Return the user's forces that are a function of the time, and so can be scanned in it."""
    return [f for f in users_forces(system) if "t" in f.function.used and not f.is_random]


def _built_in_potential(
    system: BoundCharge, radius_squared: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """Return the potential energy of the built-in forces in J, at r² in m² and a time in s."""
    parts = (force.potential_energy(radius_squared, time, system.scales) for force in system.forces)
    return sum(parts, np.zeros(()))


def potential_of(system: BoundCharge) -> Potential:
    """Return the potential of the spring, and of every force that has one."""
    custom = users_forces(system)
    omission = ""
    if any(
        not force.potential and {"x", "v"} & {*force.function.used} == {"x"} for force in custom
    ):
        omission = (
            "the energy leaves out a Force that has no potential; "
            "give Force(function, potential=...) if it has one"
        )
    return Potential(
        stiffness=system.mass * system.omega0**2,
        central=None if is_linear(system) else partial(_built_in_potential, system),
        is_stored=any(force.potential for force in custom),
        couples_axes=not is_linear(system),
        omission=omission,
    )


def potential_at(system: BoundCharge, place: np.ndarray) -> float:
    """Return the energy at rest at `place` and t = 0, as `ds.red.energy`, in natural units."""
    scales = system.scales
    (x, y, z) = np.append(place, ZERO)[:3].tolist()
    square = np.array(place @ place * scales.length**2)
    joules = system.mass * system.omega0**2 * square / 2 + _built_in_potential(
        system, square, 0 * square
    )
    forces = (force for force in users_forces(system) if force.potential)
    records = (force.potential_record(scales, system.dimensions) for force in forces)
    users = sum(users_number((x, y, z), ZERO, 0.0, record) for record in records)
    return float(joules / scales.energy + users)
