"""The conversion of an oscillator in SI into the survey of its well, in natural units."""

import math

import numpy as np

from redxr.fields.base import FAINTEST, ZERO_POINT, Field
from redxr.systems.oscillator.linear import BoundCharge
from redxr.systems.oscillator.motion import linear_motion, users_forces
from redxr.systems.oscillator.well.probe import Mechanics, SingularForceError, last_time
from redxr.systems.oscillator.well.starts import by_energy
from redxr.systems.oscillator.well.survey import Start, Survey, survey_of

_ENERGY_MARGIN = 1.5  # times the energy that the steps are made for, which they still follow


def natural_starts(system: BoundCharge, initial: np.ndarray | None) -> np.ndarray:
    """Return a given start (particle, x or p, axis) in natural units, or rest at the origin."""
    if initial is None:
        return np.zeros((1, 2, system.dimensions))
    return initial / np.array([[system.scales.length], [system.scales.momentum]])


def start_of(system: BoundCharge, field: Field | None, initial: np.ndarray | None) -> Start:
    """Return the start for which the well is surveyed.

    It is the one that is farthest out in phase space. If another is much hotter, as one high up a
    steep wall is, it is given the speed that makes it as hot.
    """
    natural = natural_starts(system, initial)
    farthest = natural[[(natural**2).sum(axis=(1, 2)).argmax()]]
    start = Start(tuple(farthest[0, 0].tolist()), float(np.linalg.norm(farthest[0, 1])))
    survey = survey_in(system, field, start) if len(natural) != 1 else None
    if survey is None:
        return start
    energy, hottest = (by_energy(survey, each)[1][-1] for each in (farthest, natural))
    if hottest <= max(
        energy, _ENERGY_MARGIN * survey.start_energy, _ENERGY_MARGIN * survey.basins[0].usual_energy
    ):
        return start
    return start._replace(speed=math.sqrt(start.speed**2 + 2 * (hottest - energy)))


def mechanics_of(system: BoundCharge, field: Field | None) -> Mechanics:
    """Return the forces that hold the particle. At least one force must shape the well."""
    scales = system.scales
    axes = system.dimensions
    every = (force.planning_law(scales, axes) for force in system.forces)
    laws = tuple(law for law in every if law and law.role != "external")
    tones = [tone for force in system.forces for tone in force.tones(scales) if not tone.frequency]
    x, y, z = sum((np.real(tone.phasor) for tone in tones), np.zeros(3)).tolist()
    held = [force.top_frequency for force in system.forces if force.shapes_well]
    return Mechanics(
        laws,
        linear_motion(system)._replace(
            reaction=field.reaction(scales) if field else scales.reaction
        ),
        (x, y, z),
        max(held) / scales.omega,
        has_light=any(force.top_frequency and not force.shapes_well for force in system.forces),
        last_time=last_time(laws),
    )


def survey_in(
    system: BoundCharge, field: Field | None, start: Start | None = None
) -> Survey | None:
    """Return the well's survey; None if no force shapes a well, or nothing holds the particle."""
    if not any(force.shapes_well for force in system.forces):
        return None
    scales = system.scales
    mechanics = mechanics_of(system, field)
    mode_energy = (field.mode_energy if field else ZERO_POINT).extended(FAINTEST)
    try:
        return survey_of(
            mechanics, mode_energy.in_natural_units(scales), start or start_of(system, field, None)
        )
    except SingularForceError as error:
        place = ", ".join(f"{part:.3g}" for part in np.round(error.place, 5) * scales.length + 0)
        for force in users_forces(system):
            if reason := force.failure("function", scales, system.dimensions, error.place):
                raise ValueError(
                    f"{force!r} has no value at x = ({place}) m, where a particle would be: "
                    f"{reason}. Widen its table, or give initial=(x0, p0) inside it"
                ) from None
        raise ValueError(
            f"forces={list(system.forces)} are singular at x = ({place}) m, where the particle "
            "would go: no step and no band can follow an infinite force, such as Coulomb's. "
            "Soften it there, give an initial position from which it is out of reach, or for an "
            "electron about a nucleus use redxr.Atom"
        ) from None
