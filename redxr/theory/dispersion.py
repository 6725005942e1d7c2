"""The quantum energies behind the van der Waals and the Casimir–Polder force."""

from redxr.core.arguments import shown
from redxr.fields.base import Field
from redxr.fields.mirrors import Mirror
from redxr.model.results import NotCoveredError
from redxr.systems.dipoles.system import Dipoles
from redxr.systems.dipoles.theory import mirror_energy, van_der_waals_energy
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.potentials import require_forces


def dispersion_energy(system: Dipoles | Oscillator, field: Field | None = None) -> float:
    """Return the quantum van der Waals energy of dipoles, or an oscillator's before a mirror.

    It is the energy of the ground state, less that at infinite distances, with retardation. Minus
    its gradient is the force. At a temperature it is the free energy, of which the same holds.

    Parameters
    ----------
    system : Dipoles or Oscillator
        Of dipoles, all orders of the coupling count, and so all many-body terms. An oscillator has
        no `forces`, and only its own axes count: give ``dimensions=3`` for an isotropic one.
    field : VacuumField or ContinuousField, optional
        Only its temperature and its boundary matter. An oscillator needs a `Mirror` as that
        boundary, and dipoles have none. None is free space at 0 K.

    Returns
    -------
    float
        In J.

    Raises
    ------
    ValueError
        If the field has another spectrum than the zero-point one, and so no quantum value.

    Notes
    -----
    With g = Γω₀, and R and z in c/ω₀, the energy of two like sites falls from London's
    −(27/16) g² ħω₀/R⁶ to the retarded −(207/16π) g² ħω₀/R⁷. That of an isotropic oscillator at the
    distance z from a mirror falls from −(3/16) g ħω₀/z³ to −(9/16π) g ħω₀/z⁴, and is of first order
    in g. A site's polarisability leaves out its radiation reaction, which would change the energy
    by a share of about g.

    Examples
    --------
    >>> import redxr
    >>> def pair(distance):
    ...     return redxr.Dipoles(positions=[(0, 0, 0), (0, 0, distance)], mass="1 m_e")
    >>> for distance in (1e-9, 1e-5):
    ...     near, far = (redxr.theory.dispersion_energy(pair(n * distance)) for n in (1, 2))
    ...     print(round(near / far))
    64
    128
    >>> field = redxr.VacuumField(boundary=redxr.Mirror(distance="30 nm"))
    >>> electron = redxr.Oscillator(mass="1 m_e", dimensions=3)
    >>> print(f"{redxr.theory.dispersion_energy(electron, field):.3g} J")
    -7e-27 J
    """
    if not isinstance(system, Dipoles | Oscillator):
        raise TypeError(
            f"system={shown(system)} has no dispersion energy; give redxr.Dipoles(...), or a "
            "redxr.Oscillator() and a field with a Mirror"
        )
    if not isinstance(field, Field | None):
        raise TypeError(
            f"field={shown(field)} is no field; give None, or a redxr.VacuumField(), whose "
            "boundary may be a Mirror"
        )
    if field and not (field.is_complete and field.is_quantum):
        raise NotCoveredError(
            f"field={field!r} is not the quantum vacuum or its thermal state; give the default "
            "spectrum and polarization, or use theory.expectation for the classical force"
        )
    temperature = field.temperature if field else 0.0
    boundary = getattr(field, "boundary", None)
    if isinstance(system, Dipoles):
        if boundary:
            raise NotCoveredError(f"boundary={boundary!r} is not covered for Dipoles; give None")
        return van_der_waals_energy(system, temperature)
    require_forces("dispersion_energy", system)
    if not isinstance(boundary, Mirror):
        raise NotCoveredError(
            f"an Oscillator's dispersion energy needs one mirror, not boundary={boundary!r}; "
            "give field=VacuumField(boundary=Mirror(distance=...))"
        )
    normal = int(boundary.axis < system.dimensions)
    axes = system.dimensions - normal, normal
    return mirror_energy(system.scales, boundary.distance, axes, temperature)
