"""A field of which only one circular polarisation is kept: its arguments and its statistics."""

from typing import Any

import numpy as np

from redxr.core.arguments import choice, finite, shown
from redxr.fields.boundaries.base import VacuumSettings
from redxr.kernels import circular

SENSES = {
    "all": circular.ALL,
    "helicity": circular.HELICITY,
    "axial": circular.AXIAL,
    "rotating": circular.ROTATING,
}


def checked_polarization(field: VacuumSettings) -> dict[str, Any]:
    """The arguments `polarization` and `handedness` of a field whose others have been checked."""
    sense = choice("polarization", field.polarization, SENSES)
    hand = finite("handedness", field.handedness)
    if abs(hand) != 1:
        raise ValueError(f"handedness={shown(field.handedness)} will not do; give 1 or -1")
    if sense == "all" and hand != 1:
        raise ValueError(
            "handedness=-1 selects nothing from polarization='all'; give polarization='helicity', "
            "'axial' or 'rotating', or leave handedness out"
        )
    if sense != "all" and (conflict := _conflict(field, sense)):
        raise ValueError(f"polarization={sense!r} cannot go with {conflict}")
    return {"polarization": sense, "handedness": int(hand)}


def _conflict(field: VacuumSettings, sense: str) -> str:
    if field.boundary is not None:
        return (
            f"boundary={field.boundary!r}, as a conductor mixes the two polarisations; "
            "give boundary=None or polarization='all'"
        )
    if field.directions == "shared":
        return (
            "directions='shared', which would give all particles one chance angular momentum "
            "that their errors do not show; give directions='per_particle'"
        )
    if field.directions == "averaged" and sense != "rotating":
        return (
            "directions='averaged', which has no wave vectors to turn about; "
            "give directions='per_particle'"
        )
    if not field.dipole and sense == "rotating":
        return (
            "dipole=False, as that part of a wave is not transverse; "
            "give dipole=True, or polarization='axial'"
        )
    return ""


def kept_shares(field: VacuumSettings) -> tuple[float, float, float]:
    """Of the whole field's power: anticlockwise about z, clockwise, and along z."""
    along, against, axial = {
        "all": (1.0, 1.0, 1.0),
        "helicity": (1 / 2, 1 / 2, 1 / 2),
        "axial": (7 / 8, 1 / 8, 1 / 2),  # from (1 ± |cos ϑ|)² over the sphere
        "rotating": (1.0, 0.0, 0.0),
    }[field.polarization]
    return (along, against, axial) if field.handedness > 0 else (against, along, axial)


def kept_scatter(field: VacuumSettings) -> float:
    """`Field.power_scatter`, for one wave at each frequency."""
    # The mean square of a circular amplitude's power, which two fixed linear ones make 3/2.
    gaussian = field.amplitudes == "gaussian"
    own = 2.0 if gaussian else 1.5
    if field.polarization != "rotating":
        return own * 1.2 - 1  # with sin²ϑ over the sphere
    # With 1 + cos²ϑ. For fixed amplitudes, a weaker interference makes up for that.
    return own * (1.05 if gaussian and field.directions != "averaged" else 1.0) - 1


def kept_vectors(field: VacuumSettings, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The complex unit vector that is kept of each wave, whose heading is first × second."""
    hand = np.full((len(first), 1), field.handedness)
    if field.polarization == "axial":
        # Rounding must not decide the side of a grid's wave that runs in the plane.
        hand = np.where(np.cross(first, second)[:, 2:] < -1e-12, -hand, hand)
    elif field.polarization == "rotating":
        first, second = np.eye(3)[:2]
    return (first + 1j * hand * second) / np.sqrt(2)
