"""The classical averages in a finite set of modes, of whichever system has them."""

from typing import TYPE_CHECKING, overload

from numpy.typing import ArrayLike

from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.systems.dipoles.system import Dipoles
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory import finite_modes
from redxr.systems.oscillator.theory.finite_modes import Expectation

if TYPE_CHECKING:
    import xarray as xr


@overload
def expectation(
    system: Oscillator, field: VacuumField, times: ArrayLike | None = None
) -> Expectation: ...
@overload
def expectation(
    system: Dipoles, field: VacuumField, times: ArrayLike | None = None
) -> "xr.Dataset": ...
def expectation(
    system: Oscillator | Dipoles, field: VacuumField, times: ArrayLike | None = None
) -> "Expectation | xr.Dataset":
    """Return the averages of infinitely many particles on springs, in a finite set of modes.

    The average is over the modes' random phases, amplitudes and directions. It falls short of the
    quantum values by the tails of the resonance that the band cuts off.

    Parameters
    ----------
    system : Oscillator or Dipoles
        An oscillator has a `MagneticField`, or no force.
    field : VacuumField
        Taken under the dipole approximation, with its boundary and the polarisations it keeps.
    times : array_like, optional
        From 0 on, in s after a start at rest. None gives the steady state.

    Returns
    -------
    Expectation or xarray.Dataset
        For an oscillator, the widths, the uncertainty product, the energy, the kurtosis and the
        angular momentum. For dipoles, the Dataset that ``ds.red.expectation()`` describes, with the
        force on each site.

    Notes
    -----
    This is no independent check of a simulation's physics. It takes the simulation's own table of
    frequencies and amplitudes, and its poles, which are the frequencies and decay rates of the free
    motion. Beside mirrors, those hold the simulation's Green function. It thus tests the random
    numbers and the integrator, and tells what the finite band costs. `equilibrium` is the quantum
    answer.

    Examples
    --------
    >>> import redxr
    >>> steady = redxr.theory.expectation(redxr.Oscillator(), redxr.VacuumField(n_modes=20_000))
    >>> round(float(steady.uncertainty_product), 4)
    0.9971

    References
    ----------
    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975), has the limit
    of a continuous, unbounded spectrum.

    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, choose the
    finite set of modes.
    """
    if isinstance(system, Dipoles):
        from redxr.systems.dipoles.analysis import expectation_in  # it loads xarray, which is slow

        return expectation_in(system, field, times)
    return finite_modes.expectation(system, field, times)
