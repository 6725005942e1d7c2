"""The classical theory's steady state in a one-dimensional well, for weak damping."""

import math
from functools import lru_cache, partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from redxr.core.arguments import positive
from redxr.core.units import BOLTZMANN, Scales
from redxr.fields.bands import Band, checked_band
from redxr.forces import Force, Quartic
from redxr.model.results import AVERAGES, NotCoveredError, Quantity, printed
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.orbits import (
    Bath,
    Branch,
    Ladder,
    branches_of,
    climb,
    orbits_at,
    turning_points,
)
from redxr.systems.oscillator.theory.potentials import (
    Potential,
    Survey,
    Well,
    find_well,
    potential_of,
    require_forces,
    require_potentials,
    tabulated_interval,
)
from redxr.systems.oscillator.theory.stationary import read_only

# The steady spread of a weakly damped particle over a well's orbits, in natural units.

_NODE_COUNTS = (256, 512, 1024, 2048, 4096)  # along half an orbit, and so its harmonics
_AIM = 1e-4  # the change of the results at which the nodes suffice
_WORST_ERROR = 1e-3  # accepted of the most nodes, and of the quadrature over the energy
_LEAST_GAIN = 3  # of the change, from four times the nodes: it is 16 at a kink, and 1 at a jump
_ESCAPE = 1e-5  # the share of the particles allowed to reach the rim in a damping time
_THINNEST = 1e-7  # of the typical energy: a thinner branch lies between two equal barriers


class Rung(NamedTuple):
    """A branch, its ladder, and the logarithm of the density in phase space at its lowest orbit."""

    branch: Branch
    ladder: Ladder
    level: float

    def density(self) -> np.ndarray:
        """Of the energy, at the ladder's nodes."""
        return self.ladder.orbits.period * np.exp(self.level - self.ladder.falls)


class Moments(NamedTuple):
    """Averages over the steady state."""

    energy: float
    mean_x: float
    sigma_x: float
    sigma_p: float
    excess_kurtosis: float


def steady_state(well: Well, bath: Bath) -> tuple[list[Rung], Moments]:
    """The normalised state on each branch, and its moments."""
    survey = Survey(well)
    typical = survey.energy_holding(0.5) - survey.bottom + bath.heat
    branches, last, changes = branches_of(survey, typical), None, []
    for nodes in _NODE_COUNTS:
        rungs = _rungs(well, branches, bath, typical, nodes)
        moments = _moments(rungs)
        changes.append(_change(last, moments) if last else math.inf)
        stalled = len(changes) > 3 and changes[-1] > changes[-3] / _LEAST_GAIN
        if changes[-1] < _AIM or stalled:
            break
        last = moments
    if changes[-1] > (_AIM if stalled else _WORST_ERROR):
        raise NotCoveredError(
            "the sum over an orbit's harmonics does not converge: at a hard wall or a jump of the "
            "force, as in |x|, the field's high frequencies heat without limit; smooth the "
            "potential, or give band=(low, high)"
        )
    if _quadrature_error(rungs) > _WORST_ERROR:
        raise NotCoveredError("the sum over energies does not converge; give a smoother potential")
    return rungs, moments


def _rungs(
    well: Well, branches: list[Branch], bath: Bath, typical: float, nodes: int
) -> list[Rung]:
    rungs: list[Rung] = []
    levels: list[float] = []
    for branch in branches:
        level = 0.0 if branch.parent is None else levels[branch.parent]
        if branch.high - branch.low > _THINNEST * typical or branch.parent is None:
            orbits = partial(orbits_at, well.potential, branch, bath=bath, nodes=nodes)
            ladder = climb(orbits, branch, typical)
            _require_reached(branch, ladder, bath)
            # No flux flows in a steady state, so the density is continuous at a separatrix.
            level += 0 if branch.parent is None else ladder.total
            rungs.append(Rung(branch, ladder, level))
        levels.append(level)
    rungs = [rung._replace(level=rung.level - max(levels)) for rung in rungs]
    norm = math.log(sum(rung.density() @ rung.ladder.widths for rung in rungs))
    rungs = [rung._replace(level=rung.level - norm) for rung in rungs]
    _require_held(rungs[0])
    return rungs


def _require_reached(branch: Branch, ladder: Ladder, bath: Bath) -> None:
    """Refuse a band that leaves a trap."""
    if bath.band is None:
        return
    if branch.is_basin and ladder.cold[0]:
        raise NotCoveredError(
            "band holds no harmonic of the smallest orbits, so particles come to rest; "
            "give a band that holds their frequency, or band=None"
        )
    if branch.parent is not None and ladder.cold.any():
        raise NotCoveredError(
            "band holds no harmonic of some orbits under a barrier, so the basins' shares depend "
            "on the start; give a wider band, or band=None"
        )


def _require_held(outermost: Rung) -> None:
    """Refuse a state that the field drives to the rim, against the power that is radiated."""
    branch, ladder, level = outermost
    depth = ladder.top - branch.values.min()
    if ladder.orbits.period[-1] * math.exp(level - ladder.total) * depth > _ESCAPE:
        raise NotCoveredError(
            "there is no steady state: the field drives particles to the well's rim, or to the end "
            "of the range in which the potential is known; give a deeper well, a lower "
            "temperature or a narrower band"
        )


def _moments(rungs: list[Rung]) -> Moments:
    weights = np.concatenate([rung.density() * rung.ladder.widths for rung in rungs])
    energies = np.concatenate([rung.ladder.energies for rung in rungs])
    parts = zip(*(rung.ladder.orbits for rung in rungs), strict=True)
    _, _, middle, powers, p_squared = map(np.concatenate, parts)
    mean = weights @ (middle + powers[:, 0])
    shift, about_middle = middle - mean, [1, *powers.T]
    second, fourth = (
        weights @ sum(math.comb(n, k) * about_middle[k] * shift ** (n - k) for k in range(n + 1))
        for n in (2, 4)
    )
    lowest = energies.min()  # a far shifted well's depth must not magnify the norm's rounding
    energy = lowest + weights @ (energies - lowest)
    values = energy, mean, second**0.5, (weights @ p_squared) ** 0.5, fourth / second**2 - 3
    return Moments(*map(float, values))


def _change(old: Moments, new: Moments) -> float:
    sizes = (new.sigma_p**2, new.sigma_x, new.sigma_x, new.sigma_p, new.excess_kurtosis + 3)
    return float(abs(np.subtract(old, new) / sizes).max())


def _quadrature_error(rungs: list[Rung]) -> float:
    outermost, *inner = rungs
    share = outermost.density() @ outermost.ladder.widths
    return max([share * outermost.ladder.error, *(rung.ladder.error for rung in inner)])


# The densities of x, p and the energy in a steady state of orbits, in natural units.

_FAINT = 1e-10  # of the probability; the grids leave out the orbits that hold less together
_POINTS = 801  # across each branch in x, from 0 up in p, and along each branch in the energy


def _reach(rung: Rung) -> float | None:
    """The highest energy that counts, if any does."""
    above = (rung.density() * rung.ladder.widths)[::-1].cumsum()[::-1]
    if not (count := int((above > _FAINT).sum())):
        return None
    return float(np.append(rung.ladder.energies, rung.ladder.top)[count])


def _in_phase_space(rung: Rung, energies: np.ndarray) -> np.ndarray:
    branch, ladder, level = rung
    knots = np.concatenate([[branch.low], ladder.energies, [ladder.top]])
    falls = np.interp(energies, knots, np.concatenate([[0], ladder.falls, [ladder.total]]))
    on_branch = (energies < ladder.top) & (branch.is_basin | (energies >= branch.low))
    return np.exp(level - falls) * on_branch


def densities(potential: Potential, rungs: list[Rung]) -> tuple[np.ndarray, ...]:
    """Rising positions and their density, then the same of the momentum and of the energy."""
    tops = [(rung, top) for rung in rungs if (top := _reach(rung)) is not None]
    ends = [turning_points(potential, rung.branch, np.array([top]))[:, 0] for rung, top in tops]
    x = np.unique([np.linspace(left, right, _POINTS) for left, right in ends])
    fastest = max(np.sqrt(2 * (top - rung.branch.values.min())) for rung, top in tops)
    p, values = np.linspace(0, fastest, _POINTS), potential(x)
    cells = np.convolve(np.diff(x), [0.5, 0.5])
    over_x, over_p = np.zeros(x.size), np.zeros(p.size)
    for rung, _ in tops:
        here = (rung.branch.x[0] <= x) & (x < rung.branch.x[-1])
        joint = _in_phase_space(rung, values[here, None] + p**2 / 2)
        over_x[here] += 2 * np.trapezoid(joint, p)
        over_p += cells[here] @ joint
    p, over_p = np.append(-p[:0:-1], p), np.append(over_p[:0:-1], over_p)
    return x, over_x, p, over_p, *_of_energy(tops)


def _of_energy(tops: list[tuple[Rung, float]]) -> tuple[np.ndarray, np.ndarray]:
    # The ladders' own nodes crowd where the period diverges, and where the density jumps.
    grids = [rung.ladder.energies[rung.ladder.energies <= top] for rung, top in tops]
    grids += [np.linspace(rung.branch.low, top, _POINTS) for rung, top in tops]
    grids += [np.nextafter([rung.branch.low], -np.inf) for rung, _ in tops]
    energies = np.unique(np.concatenate(grids))[1:]
    density = np.zeros(energies.size)
    for rung, _ in tops:
        period = np.interp(energies, rung.ladder.energies, rung.ladder.orbits.period)
        density += period * _in_phase_space(rung, energies) * (energies >= rung.branch.low)
    return energies, density


# The classical theory's own steady state in a one-dimensional well, for weak damping.


class WeakDamping(NamedTuple):
    """What `weak_damping` returns."""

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


def weak_damping(system: Oscillator, temperature: float = 0.0, *, band: Any = None) -> WeakDamping:
    """The steady state that the classical theory reaches in a one-dimensional well.

    It holds for weak damping, when the particle makes many orbits before its energy E changes. The
    energy then diffuses slowly among the field-free orbits. An orbit of period P(E) radiates the
    power Wₙ at its harmonic ωₙ, where a mode of the field has the energy
    θₙ = (ħωₙ/2) coth(ħωₙ/2kT). With θ(E) = Σ θₙWₙ / Σ Wₙ, the density of the energy is proportional
    to P(E) exp(−∫dE/θ).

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
    require_forces("weak_damping", system, Quartic, Force, dimensions=1)
    if not system.damping:
        raise NotCoveredError("damping=False leaves no steady state; give damping=True")
    temperature = positive("temperature", temperature, "K", or_zero=True)
    require_potentials("weak_damping", system, integrated=True)
    return _of_system(system, temperature, None if band is None else checked_band(band))


@lru_cache(maxsize=64)
def _of_system(system: Oscillator, temperature: float, band: Band | None) -> WeakDamping:
    interval = tabulated_interval(system)
    return weak_damping_in(potential_of(system), interval, system.scales, temperature, band=band)


def weak_damping_in(
    potential: Potential,
    interval: tuple[float, float] | None,
    scales: Scales,
    temperature: float = 0.0,
    *,
    band: Any = None,
) -> WeakDamping:
    """`weak_damping` in a potential that may be known only within `interval`.

    Parameters
    ----------
    potential : callable
        The whole potential, with the spring's, of an array of any shape. In natural units.
    interval : (low, high) or None
        In natural units. A state that reaches its ends is refused.
    scales : Scales
        The natural units.
    temperature : float
        In K.
    band : (low, high), several such pairs, or None
        In rad/s.
    """
    heat = BOLTZMANN * positive("temperature", temperature, "K", or_zero=True) / scales.energy
    if band is not None:
        band = tuple((low / scales.omega, high / scales.omega) for low, high in checked_band(band))
    rungs, moments = steady_state(find_well(potential, interval=interval), Bath(heat, band))
    x, over_x, p, over_p, energies, over_energy = densities(potential, rungs)
    length, momentum, energy = scales.length, scales.momentum, scales.energy
    return WeakDamping(
        energy * moments.energy,
        length * moments.mean_x,
        length * moments.sigma_x,
        momentum * moments.sigma_p,
        moments.excess_kurtosis,
        *read_only(x * length, over_x / length, p * momentum, over_p / momentum),
        *read_only(energies * energy, over_energy / energy),
    )
