"""The classical theory's steady state in a one-dimensional well, for weak damping.

The particle is spread over the field-free orbits that `orbits` finds. All numbers are in natural
units, but for the arguments and results of `weak_damping` and `weak_damping_in`.
"""

import math
from functools import lru_cache, partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from redxr.core.units import Scales
from redxr.fields.bands import Band, checked_band
from redxr.fields.base import FAINTEST, ZERO_POINT, ModeEnergy
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.fields.spectra import Table
from redxr.forces import Force, Quartic
from redxr.model.results import AVERAGES, NotCoveredError, Quantity, printed
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.orbits import (
    Bath,
    Branch,
    EnergyGrid,
    branches_of,
    integrate_branch,
    orbits_at,
    turning_points,
)
from redxr.systems.oscillator.theory.potentials import (
    Potential,
    SampledWell,
    Well,
    find_well,
    potential_of,
    require_forces,
    require_potentials,
    tabulated_interval,
)
from redxr.systems.oscillator.theory.stationary import read_only

# The convergence, which trades time against accuracy.
_NODE_COUNTS = (256, 512, 1024, 2048, 4096)  # along half an orbit, and so its number of harmonics
_TARGET_ERROR = 1e-4  # the change of the results at which the nodes suffice
_WORST_ERROR = 1e-3  # that is accepted of the most nodes, and of the quadrature over the energy
# Four times the nodes must shrink the change by this factor. It is 16 at a kink, and 1 at a jump.
_LEAST_GAIN = 3
_ESCAPE = 1e-5  # the share of the particles allowed to reach the well's rim in a damping time
_THINNEST_BRANCH = 1e-7  # of the energy scale; a thinner one lies between two equal barriers

# The grids of the densities.
_NEGLIGIBLE = 1e-10  # the grids leave out the highest orbits that hold this probability together
_POINTS = 801  # across each branch in x, from 0 up in p, and along each branch in the energy


class BranchState(NamedTuple):
    """The steady state on one branch of orbits.

    `log_density` is the logarithm of the density in phase space at the branch's lowest orbit.
    """

    branch: Branch
    grid: EnergyGrid
    log_density: float

    def density(self) -> np.ndarray:
        """Return the probability density of the energy at the grid's nodes."""
        return self.grid.orbits.period * np.exp(self.log_density - self.grid.exponents)


class Moments(NamedTuple):
    """Averages over the steady state."""

    energy: float
    mean_x: float
    sigma_x: float
    sigma_p: float
    excess_kurtosis: float


def steady_state(well: Well, bath: Bath) -> tuple[list[BranchState], Moments]:
    """Return the normalised steady state on each branch of orbits, and its moments."""
    sampled = SampledWell(well)
    energy_scale = _energy_scale(sampled, bath.mode_energy)
    branches = branches_of(sampled, energy_scale)
    last = None
    changes = []
    for nodes in _NODE_COUNTS:
        states = _branch_states(well, branches, bath, energy_scale, nodes)
        moments = _moments(states)
        changes.append(_relative_change(last, moments) if last else math.inf)
        stalled = len(changes) > 3 and changes[-1] > changes[-3] / _LEAST_GAIN
        if changes[-1] < _TARGET_ERROR or stalled:
            break
        last = moments
    if changes[-1] > (_TARGET_ERROR if stalled else _WORST_ERROR):
        raise NotCoveredError(
            "the sum over an orbit's harmonics does not converge: at a hard wall or a jump of the "
            "force, as in |x|, the field's high frequencies heat without limit; smooth the "
            "potential, or give band=(low, high)"
        )
    if _quadrature_error(states) > _WORST_ERROR:
        raise NotCoveredError("the sum over energies does not converge; give a smoother potential")
    return states, moments


def _energy_scale(sampled: SampledWell, mode_energy: ModeEnergy) -> float:
    """Return the typical energy above the well's bottom. One that is too small does no harm."""
    ground = sampled.energy_holding(0.5) - sampled.bottom
    if mode_energy.is_quantum:
        return ground + mode_energy.thermal_energy
    return mode_energy.extended(FAINTEST)(2 * ground)  # ħω/2 is about the ground state's energy


def _branch_states(
    well: Well, branches: list[Branch], bath: Bath, energy_scale: float, nodes: int
) -> list[BranchState]:
    """Return the normalised state on each branch, outermost first, with `nodes` per half orbit."""
    states: list[BranchState] = []
    log_densities: list[float] = []
    for branch in branches:
        log_density = 0.0 if branch.parent is None else log_densities[branch.parent]
        if branch.high - branch.low > _THINNEST_BRANCH * energy_scale or branch.parent is None:
            orbits = partial(orbits_at, well.potential, branch, bath=bath, nodes=nodes)
            grid = integrate_branch(orbits, branch, energy_scale)
            _require_driven(branch, grid, bath)
            # No flux flows in a steady state, so the density is continuous at a separatrix.
            log_density += 0 if branch.parent is None else grid.total
            states.append(BranchState(branch, grid, log_density))
        log_densities.append(log_density)
    states = [
        state._replace(log_density=state.log_density - max(log_densities)) for state in states
    ]
    norm = math.log(sum(state.density() @ state.grid.widths for state in states))
    states = [state._replace(log_density=state.log_density - norm) for state in states]
    _require_bound(states[0])
    return states


def _require_driven(branch: Branch, grid: EnergyGrid, bath: Bath) -> None:
    """Raise if the field leaves orbits undriven in which particles would be trapped."""
    is_trapping = grid.is_undriven[0] if branch.is_basin else False
    is_trapping |= branch.parent is not None and grid.is_undriven.any()
    if is_trapping and not bath.mode_energy.is_quantum:
        raise NotCoveredError(
            "this spectrum and band have next to no energy at the frequencies of some low orbits, "
            "so particles stay there; give a spectrum and a band that drive them"
        )
    if bath.band is None:
        return
    if branch.is_basin and grid.is_undriven[0]:
        raise NotCoveredError(
            "band holds no harmonic of the smallest orbits, so particles come to rest; "
            "give a band that holds their frequency, or band=None"
        )
    if branch.parent is not None and grid.is_undriven.any():
        raise NotCoveredError(
            "band holds no harmonic of some orbits under a barrier, so the basins' shares depend "
            "on the start; give a wider band, or band=None"
        )


def _require_bound(outermost: BranchState) -> None:
    """Raise if the field drives particles to the well's rim, against the power they radiate."""
    branch, grid, log_density = outermost
    depth = grid.top - branch.values.min()
    if grid.orbits.period[-1] * math.exp(log_density - grid.total) * depth > _ESCAPE:
        raise NotCoveredError(
            "there is no steady state: the field drives particles to the well's rim, or to the end "
            "of the range in which the potential is known; give a deeper well, a lower "
            "temperature or a narrower band"
        )


def _moments(states: list[BranchState]) -> Moments:
    """Return the moments of the steady state, as averages over all orbits of all branches."""
    weights = np.concatenate([state.density() * state.grid.widths for state in states])
    energies = np.concatenate([state.grid.energies for state in states])
    parts = zip(*(state.grid.orbits for state in states), strict=True)
    _, _, middle, powers, p_squared = map(np.concatenate, parts)
    mean = weights @ (middle + powers[:, 0])
    shift = middle - mean
    about_middle = [1, *powers.T]
    second, fourth = (
        weights @ sum(math.comb(n, k) * about_middle[k] * shift ** (n - k) for k in range(n + 1))
        for n in (2, 4)
    )
    lowest = energies.min()  # a far shifted well's depth must not magnify the norm's rounding
    energy = lowest + weights @ (energies - lowest)
    values = energy, mean, second**0.5, (weights @ p_squared) ** 0.5, fourth / second**2 - 3
    return Moments(*map(float, values))


def _relative_change(old: Moments, new: Moments) -> float:
    """Return the largest relative change from one set of moments to the next."""
    sizes = (new.sigma_p**2, new.sigma_x, new.sigma_x, new.sigma_p, new.excess_kurtosis + 3)
    return float(abs(np.subtract(old, new) / sizes).max())


def _quadrature_error(states: list[BranchState]) -> float:
    """Return the largest relative error that a branch's integral over the energy leaves."""
    outermost, *inner = states
    share = outermost.density() @ outermost.grid.widths
    return max([share * outermost.grid.error, *(state.grid.error for state in inner)])


# The densities of x, p and the energy.


def _highest_energy(state: BranchState) -> float | None:
    """Return the highest energy that is noticeably occupied on a branch, or None if none is."""
    above = (state.density() * state.grid.widths)[::-1].cumsum()[::-1]
    count = int((above > _NEGLIGIBLE).sum())
    if not count:
        return None
    return float(np.append(state.grid.energies, state.grid.top)[count])


def _phase_space_density(state: BranchState, energies: np.ndarray) -> np.ndarray:
    """Return a branch's density in phase space at `energies`, which is 0 off the branch."""
    branch, grid, log_density = state
    knots = np.concatenate([[branch.low], grid.energies, [grid.top]])
    exponents = np.interp(energies, knots, np.concatenate([[0], grid.exponents, [grid.total]]))
    on_branch = (energies < grid.top) & (branch.is_basin | (energies >= branch.low))
    return np.exp(log_density - exponents) * on_branch


def densities(potential: Potential, states: list[BranchState]) -> tuple[np.ndarray, ...]:
    """Return rising positions and their density, then the same for the momentum and the energy."""
    tops = []
    for state in states:
        top = _highest_energy(state)
        if top is not None:
            tops.append((state, top))
    ends = [turning_points(potential, state.branch, np.array([top]))[:, 0] for state, top in tops]
    x = np.unique([np.linspace(left, right, _POINTS) for left, right in ends])
    fastest = max(np.sqrt(2 * (top - state.branch.values.min())) for state, top in tops)
    p = np.linspace(0, fastest, _POINTS)
    values = potential(x)
    cells = np.convolve(np.diff(x), [0.5, 0.5])
    x_density, p_density = np.zeros(x.size), np.zeros(p.size)
    for state, _ in tops:
        here = (state.branch.x[0] <= x) & (x < state.branch.x[-1])
        joint = _phase_space_density(state, values[here, None] + p**2 / 2)
        x_density[here] += 2 * np.trapezoid(joint, p)
        p_density += cells[here] @ joint
    p = np.append(-p[:0:-1], p)
    p_density = np.append(p_density[:0:-1], p_density)
    return x, x_density, p, p_density, *_energy_density(tops)


def _energy_density(tops: list[tuple[BranchState, float]]) -> tuple[np.ndarray, np.ndarray]:
    """Return rising energies and their density, given each branch's state and highest energy."""
    # The quadrature's nodes crowd where the period diverges, and where the density jumps.
    grids = [state.grid.energies[state.grid.energies <= top] for state, top in tops]
    grids += [np.linspace(state.branch.low, top, _POINTS) for state, top in tops]
    grids += [np.nextafter([state.branch.low], -np.inf) for state, _ in tops]
    energies = np.unique(np.concatenate(grids))[1:]
    density = np.zeros(energies.size)
    for state, _ in tops:
        period = np.interp(energies, state.grid.energies, state.grid.orbits.period)
        density += period * _phase_space_density(state, energies) * (energies >= state.branch.low)
    return energies, density


# The results in SI.


class WeakDamping(NamedTuple):
    """The moments and densities of the steady state that `weak_damping` returns."""

    energy: Annotated[float, Quantity(*AVERAGES["energy"])]
    mean_x: Annotated[float, Quantity(*AVERAGES["mean_x"])]
    sigma_x: Annotated[float, Quantity(*AVERAGES["sigma_x"])]
    sigma_p: Annotated[float, Quantity(*AVERAGES["sigma_p"])]
    excess_kurtosis: Annotated[float, Quantity(*AVERAGES["excess_kurtosis"])]
    x: Annotated[np.ndarray, Quantity("position", "m", "x")]
    x_density: Annotated[np.ndarray, Quantity("density of x", "1/m", "x")]
    p: Annotated[np.ndarray, Quantity("momentum", "kg m/s", "p")]
    p_density: Annotated[np.ndarray, Quantity("density of p", "1/(kg m/s)", "p", "s/(kg m)")]
    energies: Annotated[np.ndarray, Quantity("energy", "J", "energies")]
    energy_density: Annotated[np.ndarray, Quantity("density of the energy", "1/J", "energies")]

    def __repr__(self) -> str:
        return printed(self)


def weak_damping(
    system: Oscillator, temperature: float = 0.0, *, band: Any = None, spectrum: Any = "zero_point"
) -> WeakDamping:
    """The steady state that the classical theory reaches in a one-dimensional well.

    It holds for weak damping, when the particle makes many orbits before its energy E changes. The
    energy then diffuses slowly among the field-free orbits. An orbit of period P(E) radiates the
    power Wₙ at its harmonic ωₙ, where a mode of the field has the energy θₙ, by default
    (ħωₙ/2) coth(ħωₙ/2kT). With θ(E) = Σ θₙWₙ / Σ Wₙ, the density of the energy is proportional to
    P(E) exp(−∫dE/θ). For θₙ = kT, that is Boltzmann's distribution.

    Parameters
    ----------
    system : Oscillator
        In one dimension and damped, with any `Quartic`, and any `Force` of the position alone. One
        without a potential is integrated from the origin, and so counts in the energy here, though
        not in ``ds.red.energy()``.
    temperature : float
        The field's temperature T, in K.
    band : (low, high), several such pairs, or None
        The field's frequencies in rad/s. At a harmonic outside it, the particle radiates and gets
        nothing back. None is the whole spectrum, unlike the default of `VacuumField`.
    spectrum : str, (omega, energy) or function
        As for a `VacuumField`. With ``band=None``, the field ends where a table does.

    Returns
    -------
    energy : float
        The mean of the kinetic, the spring's and the forces' potential energy, in J. This and the
        following are the fields of a named tuple.
    mean_x, sigma_x : float
        The mean and the standard deviation of the position, in m.
    sigma_p : float
        The standard deviation of the momentum, in kg m/s.
    excess_kurtosis : float
        Of the position; 0 for a Gaussian.
    x, x_density : numpy.ndarray
        Positions in m, and their density in 1/m. All arrays are read-only, and the grids rise but
        may be uneven.
    p, p_density : numpy.ndarray
        Momenta in kg m/s, and their density in the inverse of that.
    energies, energy_density : numpy.ndarray
        Energies in J, and their density in 1/J.

    Notes
    -----
    The moments are converged to about 1e-4, and refused if not to 1e-3. Several basins share the
    particles as they would after any number of hops, which can take far longer than a run. Where
    the potential falls away or repeats beyond a barrier, the state is that of the well nearest the
    origin. A well is refused if over about 1e-5 of the particles reach its rim in a damping time.

    A spectrum with sharp features needs a very weak damping, as a real orbit's frequency wanders.
    The result leaves out the jitter, which is the kinetic energy that the field's high frequencies
    give even to a free charge. It shares only the forces and their potentials with a simulation.

    Examples
    --------
    The classical theory gives a quartic well more energy than quantum mechanics does:

    >>> import redxr
    >>> well = redxr.Oscillator(forces=[redxr.Quartic(beta=0.1)])
    >>> round(redxr.theory.weak_damping(well).energy / redxr.theory.equilibrium(well).energy, 3)
    1.033
    """
    field = VacuumField(temperature=temperature, band=band, spectrum=spectrum)
    return weak_damping_for(system, field.mode_energy, field.intervals or None)


def weak_damping_for(system: Oscillator, mode_energy: ModeEnergy, band: Band | None) -> WeakDamping:
    """Return `weak_damping` in a field's spectrum, and its `band` in rad/s."""
    require_forces("weak_damping", system, Quartic, Force, dimensions=1)
    if not system.damping:
        raise NotCoveredError("damping=False leaves no steady state; give damping=True")
    require_potentials("weak_damping", system, integrated=True)
    return _cached_weak_damping(system, mode_energy, band)


@lru_cache(maxsize=64)
def _cached_weak_damping(
    system: Oscillator, mode_energy: ModeEnergy, band: Band | None
) -> WeakDamping:
    """Return `weak_damping` for arguments that have been checked."""
    interval = tabulated_interval(system)
    return weak_damping_in(potential_of(system), interval, system.scales, mode_energy, band=band)


def weak_damping_in(
    potential: Potential,
    interval: tuple[float, float] | None,
    scales: Scales,
    mode_energy: ModeEnergy = ZERO_POINT,
    *,
    band: Any = None,
) -> WeakDamping:
    """Return `weak_damping` for a potential that may be known only within `interval`.

    Parameters
    ----------
    potential : callable
        The whole potential, with the spring's, of an array of any shape. In natural units.
    interval : (low, high) or None
        In natural units. A state that reaches its ends is refused.
    scales : Scales
        The natural units.
    mode_energy : ModeEnergy
        The field's spectrum, in SI.
    band : (low, high), several such pairs, or None
        In rad/s.
    """
    if band is not None:
        band = checked_band(band)
    elif isinstance(mode_energy.source, Table):
        band = mode_energy.known_part(0.0, math.inf)
    band = band and tuple((low / scales.omega, high / scales.omega) for low, high in band)
    bath = Bath(mode_energy.in_natural_units(scales), band)
    states, moments = steady_state(find_well(potential, interval=interval), bath)
    x, x_density, p, p_density, energies, energy_density = densities(potential, states)
    length, momentum, energy = scales.length, scales.momentum, scales.energy
    return WeakDamping(
        energy * moments.energy,
        length * moments.mean_x,
        length * moments.sigma_x,
        momentum * moments.sigma_p,
        moments.excess_kurtosis,
        *read_only(x * length, x_density / length, p * momentum, p_density / momentum),
        *read_only(energies * energy, energy_density / energy),
    )
