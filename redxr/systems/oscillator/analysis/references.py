"""Quantum mechanics and the classical theory for a run, from its stored description alone."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.checks import unchecked_data
from redxr.analysis.kernels import matrix_sums, small_products
from redxr.analysis.predictions import SteadyModes, squared_norms
from redxr.analysis.reduction import gathered, labelled
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source
from redxr.fields.bands import Line, interval_around
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.modes import mode_table, power_variance
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import Drive, Force, MagneticField, Quartic, StandingWave
from redxr.model.results import AVERAGES, NotCoveredError
from redxr.systems.oscillator.analysis.envelope import axis_indices
from redxr.systems.oscillator.mirrors import dark_axes, frequency_ratio
from redxr.systems.oscillator.motion import is_linear, linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator, OscillatorModel
from redxr.systems.oscillator.theory import finite_modes
from redxr.systems.oscillator.theory.densities import gaussian_density
from redxr.systems.oscillator.theory.finite_modes import (
    Expectation,
    expectation_along,
    kept_power,
    kept_power_variance,
    mode_response,
    power_along_axes,
    square_root,
)
from redxr.systems.oscillator.theory.master_equation import DampedEvolution, lindblad
from redxr.systems.oscillator.theory.stationary import (
    equilibrium,
    gaussian_widths,
    stationary_state,
    stationary_state_in,
)
from redxr.systems.oscillator.theory.weak_damping import weak_damping_for, weak_damping_in
from redxr.systems.oscillator.time_scales import equilibrium_of

Density = Callable[[np.ndarray], Any]

# Stationary states.
_MOMENTS = ("mean_x", "sigma_x", "sigma_p", "energy", "excess_kurtosis")
_MOST_JITTER = 0.02  # of the energy; with more, the energy's density is not the theory's
_BAND_EXTENSION = 1e-9  # the factor that takes a band's lower edge down to nearly zero
_SMEARS = 3  # times the shift of the frequency at the mean energy; few orbits move it further
_HERMITE_NODES = 41  # of the Gauss–Hermite rule with which the jitter blurs the momentum

# Where a cat state's density is given, in natural units. They hold the highest level solved for.
_CAT_POSITIONS = np.linspace(-22, 22, 4401)

# The expectation in a finite set of modes.
_OF_ONE_AXIS = ("sigma_x", "sigma_p", "uncertainty_product", "excess_kurtosis")
_MOST_TIMES = 10_000  # each sums over all modes, at once and not lazily

# Cells of a continuum are a twentieth of a linewidth across the line, and grow beyond ten widths.
_CORE = 10  # linewidths
_GROWTH = 0.005  # from one cell to the next, far from the line
_MEMORY = 30  # over the linewidth, the time after which the correlation is 3e-7


# Stationary states.


class State(NamedTuple):
    """A stationary state along one axis, in SI. Its energy is that of the Dataset's axes."""

    moments: dict[str, float]  # by the names of `ds.red.moments`
    densities: dict[str, Density]  # by the quantity
    is_gaussian: bool = False


def quantum_state(data: RunData, model: OscillatorModel) -> State:
    """Return the quantum ground or thermal state along the Dataset's first axis.

    Raises
    ------
    NotCoveredError
        If there is none, or it cannot be told from the description.
    """
    system = model.system
    axes = axis_indices(data)
    if not model.mode_energy.is_quantum:
        raise NotCoveredError("quantum states belong to the zero-point spectrum alone")
    _require_static(model)
    well = model.profile.measured
    is_harmonic = well.is_linear if well else is_linear(system)
    if is_harmonic:
        return _gaussian_state(model, axes)
    if well and well.table:
        state = _as_state(_quantum_in_table(model))
    elif system.dimensions > 2:
        raise NotCoveredError
    else:
        state = _as_state(stationary_state(system, model.temperature, axes[0]))
    return _comparable(state, model, whole=len(axes) == system.dimensions)


def classical_state(model: OscillatorModel, *, in_band: bool, axes: int = 1) -> State:
    """Return the classical steady state of a nonlinear well in one dimension, at weak damping.

    A bare spring has one too, in a spectrum that leaves it no quantum state to be compared with.
    Its energy is that of so many `axes`.

    With `in_band` it is that of the run's band, and has the jitter. Otherwise it is that of the
    whole spectrum, without the jitter.
    """
    _require_static(model)
    well = model.profile.measured
    if not (model.field and model.settles and model.field.dipole):
        raise NotCoveredError
    if not (model.system.forces or mirrors_of(model.field) or model.field.is_quantum or in_band):
        return _spring_state(model, axes)
    if model.system.resonances.is_linear(model):
        raise NotCoveredError
    if not (in_band or isinstance(model.field.spectrum, str)):
        raise NotCoveredError("a table does not tell the whole spectrum")
    _require_smooth_spectrum(model)
    band = model.field.intervals if in_band else None
    if band and well and well.has_default_band and well.stiffness is None:
        # The smallest orbits of a flat bottom are below any band; its broad wings lift them.
        band = ((band[0][0] * _BAND_EXTENSION, band[0][1]), *band[1:])
    if well and well.table:
        found = _classical_in_table(model, band)
    else:
        found = weak_damping_for(model.system, model.mode_energy.extended(), band)
    state = _as_state(found)
    state.densities["energy"] = partial(
        np.interp, xp=found.energies, fp=found.energy_density, left=0, right=0
    )
    if in_band and well and well.jitter:
        state = _with_jitter(
            state, model, well.jitter, keeps_energy=well.jitter < _MOST_JITTER * well.mean_energy
        )
    return _comparable(state, model, whole=True)


def _spring_state(model: OscillatorModel, axes: int) -> State:
    """Return a bare spring's Gaussian state, in which each axis has the energy of a mode at ω₀."""
    system = model.system
    if system.until or not model.mode_energy.is_flat_across(model.lines[0]):
        raise NotCoveredError
    ratio = model.mode_energy.extended().over_zero_point(system.omega0)
    x, p = system.sigma_x * math.sqrt(ratio), system.sigma_p * math.sqrt(ratio)
    values = (0.0, x, p, axes * ratio * system.scales.energy / 2, 0.0)
    densities: dict[str, Density] = {
        "x": partial(gaussian_density, sigma=x),
        "p": partial(gaussian_density, sigma=p),
    }
    state = State(dict(zip(_MOMENTS, values, strict=True)), densities, is_gaussian=True)
    return _comparable(state, model, whole=True)


def _require_smooth_spectrum(model: OscillatorModel) -> None:
    """Raise if a table has features that the orbits' wandering frequency blurs at this damping."""
    if model.field is None or isinstance(model.field.spectrum, str):
        return
    frequency, width = model.lines[0]
    smear = model.profile.smear
    blur = max((width * smear**2) ** (1 / 3), width)  # the width of a line whose frequency diffuses
    reached = frequency + np.arange(-1, 1, blur / (_SMEARS * smear + blur)) * _SMEARS * smear
    lines = [Line(each, blur) for each in reached if interval_around(model.field.intervals, each)]
    if not all(model.mode_energy.is_flat_across(line, 1) for line in lines):
        raise NotCoveredError("this spectrum is too sharp for the limit of weak damping")


def _require_static(model: OscillatorModel) -> None:
    """Raise unless the run's field and forces leave a stationary state that is known."""
    if model.lacks_a_polarization:
        raise NotCoveredError("one polarisation against the whole damping has no equilibrium")
    well = model.profile.measured
    for force in model.system.forces:
        if isinstance(force, Force):
            covered = bool(well) and not {"v", "t"} & {*force.function.used}
        else:
            is_push = isinstance(force, Drive) and not force.omega
            covered = is_push or isinstance(force, MagneticField | Quartic)
        if not covered or (well and well.heats):
            raise NotCoveredError(f"{force!r} leaves no stationary state that is known")


def _gaussian_state(model: OscillatorModel, axes: list[int]) -> State:
    """Return the Gaussian quantum state of a linear system, along the first of `axes`."""
    system = model.system
    scales = model.system.scales
    well = model.profile.measured
    magnetic = bool(linear_motion(system).gyration)
    if well and users_forces(system):
        if magnetic or well.stiffness is None:
            raise NotCoveredError
        stiffness = np.array(well.stiffness)
        if np.linalg.eigvalsh(stiffness).min() <= 0 or not np.allclose(stiffness, stiffness.T):
            raise NotCoveredError
        x, p, energies = gaussian_widths(stiffness, scales, model.temperature)
        sigma_x = x[axes[0]]
        sigma_p = p[axes[0]]
        energy = energies.sum() + well.floor * scales.energy
        whole = len(axes) == system.dimensions
    elif mirrors_of(model.field):
        ratios = np.array([frequency_ratio(system, model.field, axis) for axis in axes])
        x, p, _ = gaussian_widths(np.diag(ratios**2), scales, model.temperature)
        # As in the Dataset, the energy has the spring's potential and not the image's.
        squares = (x / scales.length) ** 2 + (p / scales.momentum) ** 2
        energy = scales.energy * (squares + equilibrium_of(model)[axes] ** 2).sum() / 2
        sigma_x = x[0]
        sigma_p = p[0]
        whole = True
    else:
        spring = replace(system, forces=[f for f in system.forces if isinstance(f, MagneticField)])
        if axes == [2]:  # along the field, the spring is alone
            if not system.omega0:
                raise NotCoveredError("nothing binds the motion along z")
            spring = replace(spring, forces=(), dimensions=1)
        elif not magnetic:
            spring = replace(spring, forces=(), dimensions=len(axes))
        sigma_x, sigma_p, energy, *_ = equilibrium(spring, model.temperature)
        # The energy leaves out a Drive's, so the shift adds only the spring's.
        energy += scales.energy * (equilibrium_of(model)[axes] ** 2).sum() / 2
        whole = len(axes) == spring.dimensions
    centre = float(equilibrium_of(model)[axes[0]] * scales.length)
    values = (centre, sigma_x, sigma_p, energy, 0.0)
    densities: dict[str, Density] = {"p": partial(gaussian_density, sigma=sigma_p)}
    if math.isfinite(sigma_x):
        densities["x"] = lambda x: gaussian_density(x - centre, sigma_x)
    state = State(dict(zip(_MOMENTS, map(float, values), strict=True)), densities, is_gaussian=True)
    return _comparable(state, model, whole=whole)


def _as_state(found: Any) -> State:
    """Return a `StationaryState` or a `WeakDamping` as a `State`, with interpolated densities."""
    densities: dict[str, Density] = {
        var: partial(
            np.interp, xp=getattr(found, var), fp=getattr(found, f"{var}_density"), left=0, right=0
        )
        for var in "xp"
    }
    return State({name: getattr(found, name) for name in _MOMENTS}, densities)


def _comparable(state: State, model: OscillatorModel, *, whole: bool) -> State:
    """Add the derived moments to a state, and drop an energy that differs in kind from the run's.

    `whole` tells whether the state's energy is that of exactly the Dataset's axes.
    """
    moments = state.moments | {"mean_p": 0.0}
    moments["uncertainty_product"] = 2 * moments["sigma_x"] * moments["sigma_p"] / HBAR
    pushed = model.profile.measured and any(isinstance(f, Drive) for f in model.system.forces)
    if not whole or pushed or model.system.potential().omission:
        del moments["energy"]
        state.densities.pop("energy", None)
    return state._replace(moments=moments)


def _with_jitter(
    state: State, model: OscillatorModel, jitter: float, *, keeps_energy: bool
) -> State:
    """Add the `jitter`, a kinetic energy in natural units, to a state's momentum and energy.

    The density of the energy is dropped unless `keeps_energy`.
    """
    scales = model.system.scales
    unblurred = state.densities["p"]
    width = math.sqrt(2 * jitter) * scales.momentum
    nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
    state.densities["p"] = lambda p: unblurred(p[:, None] + width * nodes) @ weights / weights.sum()
    state.moments["sigma_p"] = math.hypot(state.moments["sigma_p"], width)
    state.moments["energy"] += jitter * scales.energy
    if not keeps_energy:
        del state.densities["energy"]
    return state


def _tabulated_potential(model: OscillatorModel) -> tuple[Density, tuple[float, float]]:
    """Return the integral of the stored force, and the interval in which it is known.

    Both are in natural units.
    """
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    well = model.profile.measured
    x, force = np.array(well.table)
    # Unlike a spline, it does not ring at a wall's edge.
    rise = Akima1DInterpolator(x, -force, extrapolate=True).antiderivative()
    offset = well.floor - rise(np.ravel(well.centres)).min()
    return lambda positions: rise(positions) + offset, (x[0], x[-1])


@lru_cache(maxsize=256)
def _quantum_in_table(model: OscillatorModel) -> Any:
    """Return the quantum state in the potential of the run's stored table of forces."""
    return stationary_state_in(*_tabulated_potential(model), model.system.scales, model.temperature)


@lru_cache(maxsize=256)
def _classical_in_table(model: OscillatorModel, band: Any) -> Any:
    """Return the classical steady state in the potential of the run's stored table of forces."""
    return weak_damping_in(
        *_tabulated_potential(model), model.system.scales, model.mode_energy.extended(), band=band
    )


# Quantum mechanics for a run with a standing wave, at the time of its samples.


def cat_state(data: RunData) -> tuple[np.ndarray, DampedEvolution]:
    """Return positions in m, and the quantum state with the start and damping of the only run."""
    model = data.models[0]
    forces = model.system.forces
    field = model.field
    if not (forces and all(isinstance(force, StandingWave) for force in forces)):
        raise NotCoveredError
    is_plain = (
        field and field.is_quantum and field.is_complete and field.dipole and not field.boundary
    )
    if not (
        is_plain and model.start == "steady" and data.has_model_and_times and data.times.size == 1
    ):
        raise NotCoveredError
    return _solve_cat_state(model, data.times.item())


@lru_cache(maxsize=16)
def _solve_cat_state(model: OscillatorModel, time: float) -> tuple[np.ndarray, DampedEvolution]:
    """Return positions in m, and the master equation's solution there at `time` in s."""
    x = _CAT_POSITIONS * model.system.scales.length
    return x, lindblad(model.system, [time], x=x, temperature=model.temperature)


# The expectation in a run's finite set of modes, in the Dataset's shape.


def system_along_axes(data: RunData, model: OscillatorModel) -> Oscillator:
    """Return the system whose theory holds for the axes that the Dataset has kept."""
    system = model.system
    axes = data.ds.sizes.get("axis", 1)
    if axes == system.dimensions:
        return system
    if system.forces or getattr(model.field, "sampling", "random") != "random":
        raise NotCoveredError("theory covers this run with all its axes; keep them when selecting")
    return replace(system, dimensions=axes)


def expectation_of(
    data: RunData, model: OscillatorModel, times: np.ndarray | None = None
) -> Expectation:
    """Return one run's expectation along the Dataset's first axis, with the energy of all kept."""
    assert model.field is not None
    if mirrors_of(model.field) or not model.field.is_complete:  # the axes then differ
        return expectation_along(axis_indices(data), model.system, model.field, times)
    return finite_modes.expectation(system_along_axes(data, model), model.field, times)


def expectation(ds: Source) -> xr.Dataset:
    """Return the averages of infinitely many particles in this run's finite set of modes.

    It is `redxr.theory.expectation` for each run and time. It reads no samples and is not lazy, but
    it is not independent of the simulation: it takes the same modes, and the same poles of the
    equation of motion. So it checks the sampling and the integration, and shows what the finite
    band costs. For the quantum values, use `redxr.theory.equilibrium`.

    Returns
    -------
    xarray.Dataset
        Over ``time``: ``sigma_x`` (m), ``sigma_p`` (kg m/s), ``uncertainty_product``, ``energy``
        (J), ``excess_kurtosis`` and ``angular_momentum`` (J s), as in `moments` and
        `angular_momentum` but without errors. The widths and the kurtosis are along the first axis
        that is kept; beside mirrors, which make the axes differ, they are over ``axis``.

        For `Dipoles`, the first four are over ``site``, and all but the energy over ``axis``. In
        place of the last two are the ``force`` (N) on each site, and the ``covariance`` (m²) of x
        with that at ``other_site`` along ``other_axis``. A warning tells if finer modes in a wider
        band would change the force by over 2%.

    Raises
    ------
    ValueError
        Unless the run is in a `VacuumField`, starts at "rest" or "steady", has no force but a
        `MagneticField`, and has at most 10,000 times.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1, seed=1)
    >>> round(ds.red.expectation().uncertainty_product.item(), 3)
    0.997
    """
    data = unchecked_data(ds, Oscillator, "expectation")
    found = expectation_along_first_axis(data)
    if "axis" in data.ds.dims and any(mirrors_of(model.field) for model in data.models):
        each = [
            expectation_along_first_axis(data.select(axis=i)) for i in range(data.ds.sizes["axis"])
        ]
        for name in _OF_ONE_AXIS:
            joined = xr.Variable.concat([part.variables[name] for part in each], "axis")
            found[name] = joined.transpose(..., "axis")
        found = found.assign_coords(axis=data.ds["axis"].variable)
    return found


def expectation_along_first_axis(data: RunData) -> xr.Dataset:
    """Return `expectation` along the Dataset's first axis, without the dimension ``axis``."""
    models = data.models
    times, which = xr.broadcast(data.times, data.per_model(models.index))
    count = times.sizes.get("time", 1)
    if count > _MOST_TIMES:
        raise ValueError(f"{count:,} times are too many; select up to {_MOST_TIMES:,} with ds.isel")
    columns = np.empty((len(Expectation._fields), *times.shape))
    for index, model in enumerate(models):
        field = model.field
        start = model.start
        if not isinstance(field, VacuumField) or start == "given":
            raise NotCoveredError("expectation needs a VacuumField, and initial='rest' or 'steady'")
        here = which.values == index
        found = expectation_of(data, model, times.values[here] if start == "rest" else None)
        columns[:, here] = np.reshape(found, (len(found), -1))
    arrays = []
    for name, column in zip(Expectation._fields, columns, strict=True):
        title, unit = AVERAGES[name]
        values = xr.Variable(times.dims, column)
        arrays.append(labelled(data.ds, values, name, f"expected {title}", unit))
    return gathered({str(array.name): array for array in arrays}).transpose(..., *times.dims[:1])


# The steady motion of a linear oscillator in its field, as a sum of random modes.


def linear_modes(model: OscillatorModel, *, of_lit_axes: bool = False) -> SteadyModes | None:
    """Return the run's `steady_modes`, or None unless they are the whole of its steady motion.

    With `of_lit_axes`, the caller leaves out the axes along which a narrow cavity has no mode.
    """
    system = model.system
    field = model.field
    if not (isinstance(field, VacuumField) and model.settles and system.omega0):
        return None
    if dark_axes(system, field) and not of_lit_axes:
        return None
    driven = any(force.tones(system.scales) for force in system.forces)
    if is_linear(system) and field.dipole and not driven:
        return steady_modes(system, field)
    return None


@lru_cache(maxsize=4)
def steady_modes(system: Oscillator, field: VacuumField) -> SteadyModes:
    """Return the steady response of x, p, the acceleration and the field to each frequency.

    Of the system's forces, only the spring and a magnetic field count.
    """
    scales = system.scales
    axes = system.dimensions
    omega = mode_table(field).omega / scales.omega
    power = power_along_axes(field)
    if mirrors_of(field):  # where two intervals meet, each keeps a separate mode
        group = np.arange(omega.size)
    else:  # waves of one frequency act as one
        omega, group = np.unique(omega, return_inverse=True)
    if field.is_complete:
        summed = np.stack([np.bincount(group, each) for each in power], axis=1)
        amplitudes = np.sqrt(2 * summed)[:, None] * np.eye(3)[:axes]
        variance = _power_variance
    else:
        kept = np.zeros((omega.size, 3, 3), complex)
        np.add.at(kept, group, kept_power(field, power))
        amplitudes = square_root(2 * kept)[:, :axes]
        variance = kept_power_variance
    drive = amplitudes / scales.field
    response = mode_response(linear_motion(system, field), omega, math.inf)
    state = small_products(response.transpose(2, 0, 1), drive)
    responses = {
        "x": state[:, :axes],
        "p": state[:, axes:],
        "acceleration": -1j * omega[:, None, None] * state[:, axes:],
        "field": drive + 0j,
    }
    return SteadyModes(omega, responses, partial(variance, field, np.bincount(group)))


def steady_cells(system: Oscillator, field: ContinuousField) -> SteadyModes:
    """Return the steady response of x and p on the bare spring to a continuous spectrum.

    The spectrum that the field's frames hold is cut into cells, each of which acts as a mode.
    """
    scales = system.scales
    axes = system.dimensions
    frames = field.frames()
    width = system.linewidth / scales.omega
    resolution = frames.frequency_spacing / scales.omega
    orders = np.arange(frames.orders[0] - 1, frames.orders[-1] + 2)
    density = np.zeros(orders.size)
    density[frames.orders - orders[0]] = frames.powers / resolution
    low, high = np.arcsinh((orders[[0, -1]] * resolution - 1) / (_CORE * width))
    count = max(math.ceil((high - low) / _GROWTH), 1000)
    edges = 1 + _CORE * width * np.sinh(np.linspace(low, high, count + 1))
    omega = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    power = np.interp(omega, orders * resolution, density) * widths
    drive = np.sqrt(2 * power)[:, None, None] / scales.field * np.eye(3)[:axes]
    state = mode_response(linear_motion(system, field), omega, math.inf).transpose(2, 0, 1) @ drive
    return SteadyModes(
        omega,
        {"x": state[:, :axes], "p": state[:, axes:]},
        lambda matrix: (squared_norms(matrix), np.zeros(len(matrix))),
        (widths, _MEMORY / width),
    )


def _power_variance(
    field: VacuumField, waves: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of each ξ†Mξ in the whole field, and the part that particles share.

    This serves as `SteadyModes.power_variance`, and `waves` counts the waves at each frequency. The
    numerical factors are averages over the orientations of a wave.
    """
    if mirrors_of(field):
        return power_variance(field, matrix), np.zeros(len(matrix))
    norm, real_norm, trace, diagonal = matrix_sums(np.ascontiguousarray(matrix, complex))
    trace = trace**2
    fixed = field.amplitudes == "fixed"
    if field.directions == "averaged":
        return norm - fixed * diagonal, 0 * norm
    amplitudes = 0.3 * (trace + 2 * real_norm)  # what their being Gaussian adds
    if field.sampling != "random":
        return norm - fixed * amplitudes / waves, 0 * norm
    directions = 0.3 * (real_norm - trace / 3).clip(0)
    variance = 0.75 * (norm - trace / 3) + (not fixed) * amplitudes
    return variance, directions * (field.directions == "shared")
