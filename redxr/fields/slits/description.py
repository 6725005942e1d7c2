"""The description of one or two slits in a thin conductor."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from redxr.core.arguments import choice, positive, shown
from redxr.core.errors import Check
from redxr.core.units import LIGHT_SPEED
from redxr.fields.base import Boundary, VacuumSettings

OPENINGS = ("both", "left", "right")
MAX_K_WIDTH = 400  # the limit on ω·width/c; a solution's cost grows with its cube

_MIN_STRIP = 0.01  # the width of the metal between two slits, in slit widths
_MAX_SEPARATION = 1e6  # in slit widths
_MIN_MODES = 1000  # with fewer, the kicks' variance may be off by 1% or more
_MAX_MODES = 100_000
# The field's arguments that have a meaning here. Any other, also a future one, is refused.
_ALLOWED_ARGUMENTS = (
    *("n_modes", "band", "temperature", "spectrum"),
    *("amplitudes", "dipole", "boundary"),
)


@dataclass(frozen=True, kw_only=True)
class Slits(Boundary):
    """One or two slits for a `Beam`, as the `boundary` of a `VacuumField`.

    The slits are endless along z, and are cut into a thin perfect conductor that fills the plane
    y = 0. The zero-point field arrives from both sides, and its modes solve Maxwell's equations at
    the conductor. ``ds.red.vacuum_map()`` shows the result.

    Parameters
    ----------
    width : float
        The width of each slit, in m.
    separation : float, optional
        The distance between the centres of two slits, in m; from 1.01 widths to a million. They lie
        at x = ±separation/2. By default there is one slit, at x = 0.
    open : {"both", "left", "right"}, default "both"
        Which of two slits are open. The left one is at negative x, and a closed slit is metal.

    Notes
    -----
    A run has the coordinate ``width``, and with two slits also ``separation`` and ``open``.

    The field's `band`, `spectrum` and `temperature` work as usual. Its `n_modes`, of up to 100,000,
    sets the fineness of a grid of wave vectors. Each of those stands for a continuum of waves, so
    amplitudes are Gaussian whatever `amplitudes` says. The field is taken at the particle whatever
    `dipole` says, and its other arguments must keep their defaults.

    References
    ----------
    R. Bach, D. Pope, S.-H. Liou and H. Batelaan, "Controlled double-slit electron diffraction",
    New J. Phys. 15, 033018 (2013). The example has the slits of that experiment.

    Examples
    --------
    With only the left slit open, every particle enters at negative x.

    >>> import redxr
    >>> slits = redxr.Slits(width="62 nm", separation="272 nm", open="left")
    >>> beam, field = redxr.Beam(energy="600 eV"), redxr.VacuumField(boundary=slits)
    >>> ds = redxr.simulate(beam, field, particles=20, seed=1, times=[0])
    >>> bool((ds.x < 0).all())
    True
    """

    width: float
    separation: float | None = None
    open: str = "both"

    label = "slits"
    has_own_modes = True
    advice = "Slits are for a Beam, and ds.red.vacuum_map shows their field"

    def __post_init__(self) -> None:
        width = positive("width", self.width, "m")
        given = self.separation
        separation = None if given is None else positive("separation", given, "m")
        self._settle(width=width, separation=separation, open=choice("open", self.open, OPENINGS))
        if separation is None:
            if self.open != "both":
                raise ValueError(
                    f"open={self.open!r} needs two slits; give a separation, or leave open out"
                )
        elif separation / width < 1 + _MIN_STRIP - 1e-12:
            fault = "overlap" if separation <= width else "all but overlap"
            raise ValueError(
                f"separation={shown(given)} makes slits of width={width:.4g} m {fault}; it is "
                f"between their centres, so give at least {(1 + _MIN_STRIP) * width:.4g} m"
            )
        elif separation > _MAX_SEPARATION * width:
            raise ValueError(
                f"separation={shown(given)} is {separation / width:.3g} widths; give up to "
                f"{_MAX_SEPARATION:,.0f} (plain numbers are in m)"
            )

    @property
    def centres(self) -> tuple[float, ...]:
        """The x of each open slit's centre, in m."""
        if self.separation is None:
            return (0.0,)
        left, right = -self.separation / 2, self.separation / 2
        return {"both": (left, right), "left": (left,), "right": (right,)}[self.open]

    @property
    def layout(self) -> tuple[float, ...]:
        """The `centres` in widths, from their `middle`. The modes depend on nothing else."""
        return tuple((centre - self.middle) / self.width for centre in self.centres)

    @property
    def middle(self) -> float:
        """The x that lies midway between the centres of the open slits, in m."""
        return sum(self.centres) / len(self.centres)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest open slit's index for each `x` in m, and the offset in widths."""
        which = np.where(x > 0, len(self.centres) - 1, 0)
        return which, (x - np.array(self.centres)[which]) / self.width

    def parameters(self) -> dict[str, tuple[Any, str]]:
        if self.separation is None:
            return {"width": (self.width, "m")}
        pair = {"separation": (self.separation, "m"), "open": (self.open, "")}
        return {"width": (self.width, "m")} | pair

    def verify(self, field: VacuumSettings) -> None:
        for argument in dataclasses.fields(field):
            value = getattr(field, argument.name)
            if argument.name not in _ALLOWED_ARGUMENTS and value != argument.default:
                raise ValueError(
                    f"{argument.name}={shown(value)} cannot go with Slits, whose modes lie on a "
                    f"grid of their own; leave {argument.name} out"
                )
        if field.n_modes > _MAX_MODES:
            raise ValueError(
                f"n_modes={field.n_modes:,} is past the limit with Slits; give up to "
                f"{_MAX_MODES:,}, although the default has already converged"
            )
        highest = MAX_K_WIDTH * LIGHT_SPEED / self.width
        if field.intervals and field.intervals[-1][1] > highest * (1 + 1e-9):
            raise ValueError(
                f"band={shown(field.band)} reaches waves too short to be solved at slits of "
                f"width={self.width:.4g} m; end it below {highest:.4g} rad/s, or give band=None"
            )

    def checks(self, field: VacuumSettings) -> list[Check]:
        remedy = "the kicks' variance may be off by 1% or more; leave n_modes out"
        return [Check("n_modes at slits", field.n_modes, _MIN_MODES, False, remedy)]

    def summary(self, field: VacuumSettings) -> list[str]:
        band = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in field.intervals)
        shape = f"one slit {self.width:.4g} m wide"
        if self.separation:
            shape = f"two slits {self.width:.4g} m wide, {self.separation:.4g} m apart"
            shape += f", {self.open} open"
        return [shape, f"Gaussian modes from {band} rad/s, {field.spectrum_summary}"]
