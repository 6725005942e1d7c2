"""What every boundary tells the field that it shapes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from redxr.core.description import Description
from redxr.core.errors import Check
from redxr.fields.base import Field


class VacuumSettings(Field):
    """The arguments of a `VacuumField`, as its modes and its boundary read them."""

    n_modes: int
    sampling: str
    directions: str
    amplitudes: str
    dipole: bool
    angles: tuple[int, int]
    shares: Any
    boundary: "Boundary | None"
    polarization: str
    handedness: int


@dataclass(frozen=True, kw_only=True)
class Boundary(Description, ABC):
    """Base of all boundaries. Its members are for the package, and for whoever adds one.

    A subclass is a frozen dataclass with a `label`.

    Attributes
    ----------
    has_own_modes : bool
        Whether its modes replace the field's plane waves. Otherwise it only adds their images, and
        the field keeps its frequencies, its checks and its revival.
    advice : str
        Ends the refusal of whatever needs plane waves, if it has its own modes.
    """

    has_own_modes: ClassVar[bool] = False
    advice: ClassVar[str] = ""

    @abstractmethod
    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Numbers and their units, which become coordinates of the Dataset."""

    @abstractmethod
    def verify(self, field: VacuumSettings) -> None:
        """Refuse the arguments of `field` that have no meaning at this boundary."""

    def checks(self, field: VacuumSettings) -> list[Check]:
        """The approximations of its own modes."""
        return []

    def summary(self, field: VacuumSettings) -> list[str]:
        """Lines that describe it, and any modes of its own, on the command line."""
        return [repr(self)]


def require_plane_waves(field: object, what: str) -> None:
    """Raise if the boundary of `field` has modes of its own, which `what` would ignore."""
    boundary: Boundary | None = getattr(field, "boundary", None)
    if boundary and boundary.has_own_modes:
        raise ValueError(f"boundary={boundary!r} cannot go with {what}; {boundary.advice}")
