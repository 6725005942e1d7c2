"""A uniform magnetic field."""

from dataclasses import dataclass
from typing import ClassVar

from redxr.core.arguments import finite
from redxr.forces.base import ForceTerm


@dataclass(frozen=True, kw_only=True)
class MagneticField(ForceTerm):
    """A uniform, constant magnetic field B along z, as a force on an `Oscillator`.

    The force on a charge q with the velocity v is q v × B, so the oscillator needs two or three
    dimensions. The field splits the resonance in the xy plane into two, which lie the cyclotron
    frequency qB/m apart for a mass m. With ``omega0=0`` the particle is free, and circles at that
    frequency. The radiation reaction follows the force, and `Exact` solves the motion.

    Parameters
    ----------
    tesla : float
        The z component of B, in T. It is also a coordinate of the run.

    Examples
    --------
    A free electron in 1 T circles in 36 ps.

    >>> import redxr
    >>> magnet = redxr.MagneticField(tesla=1)
    >>> electron = redxr.Oscillator(omega0=0, mass="1 m_e", dimensions=2, forces=[magnet])
    >>> print(f"{electron.period:.2g} s")
    3.6e-11 s
    """

    tesla: float

    label = "magnetic_field"
    _always_written = ("tesla",)
    linear = True
    units: ClassVar = {"tesla": "T"}

    def __post_init__(self) -> None:
        self._settle(tesla=finite("tesla", self.tesla, "T"))

    def check(self, omega0: float, dimensions: int) -> None:
        if dimensions == 1:
            raise ValueError(
                "a MagneticField does nothing with dimensions=1, as v × B is across the motion; "
                "give dimensions=2 or 3"
            )

    @property
    def magnetic_field(self) -> float:
        return self.tesla
