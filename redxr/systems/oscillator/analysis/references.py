"""Quantum mechanics and the classical theory for a run, from its stored description."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.checks import physics_in
from redxr.analysis.predictions import SteadyModes, squared_norms
from redxr.analysis.reduction import gathered, labelled
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source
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
from redxr.systems.oscillator.theory.weak_damping import weak_damping, weak_damping_in
from redxr.systems.oscillator.time_scales import equilibrium_of

# Quantum mechanics and the classical theory for a run, from its stored description alone.

Density = Callable[[np.ndarray], Any]

_MOMENTS = ("mean_x", "sigma_x", "sigma_p", "energy", "excess_kurtosis")
_BLURRED = 0.02  # of the energy; with more jitter, the energy's density is not the theory's
_FAR_BELOW = 1e-9
_NODES = 41  # of the Gaussian with which the jitter blurs the momentum


class State(NamedTuple):
    """A stationary state along one axis, in SI. Its energy is that of the Dataset's axes."""

    moments: dict[str, float]  # by the names of `ds.red.moments`
    densities: dict[str, Density]  # by the quantity
    is_gaussian: bool = False


def quantum_state(data: RunData, model: OscillatorModel) -> State:
    """The ground or thermal state along the Dataset's first axis.

    Raises
    ------
    NotCoveredError
        If there is none, or it cannot be told from the description.
    """
    system, axes = model.system, axis_indices(data)
    _require_static(model)
    well = model.profile.measured
    if well.is_linear if well else is_linear(system):
        return _gaussian(model, axes)
    if well and well.table:
        state = _of(_quantum_in_table(model))
    elif system.dimensions > 2:
        raise NotCoveredError
    else:
        state = _of(stationary_state(system, model.temperature, axes[0]))
    return _comparable(state, model, whole=len(axes) == system.dimensions)


def classical_state(model: OscillatorModel, *, in_band: bool) -> State:
    """The steady state at weak damping, of a nonlinear well in one dimension.

    It is that of the whole spectrum without its jitter, or else of the run's band with it.
    """
    _require_static(model)
    well = model.profile.measured
    if not (
        model.field and model.settles and model.field.dipole
    ) or model.system.resonances.is_linear(model):
        raise NotCoveredError
    band = model.field.intervals if in_band else None
    if band and well and well.has_default_band and well.stiffness is None:
        # The smallest orbits of a flat bottom are below any band; its broad wings lift them.
        band = ((band[0][0] * _FAR_BELOW, band[0][1]), *band[1:])
    if well and well.table:
        found = _classical_in_table(model, band)
    else:
        found = weak_damping(model.system, model.temperature, band=band)
    state = _of(found)
    state.densities["energy"] = partial(
        np.interp, xp=found.energies, fp=found.energy_density, left=0, right=0
    )
    if in_band and well and well.jitter:
        state = _with_jitter(
            state, model, well.jitter, keeps_energy=well.jitter < _BLURRED * well.mean_energy
        )
    return _comparable(state, model, whole=True)


def _require_static(model: OscillatorModel) -> None:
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


def _gaussian(model: OscillatorModel, axes: list[int]) -> State:
    system, scales, well = model.system, model.system.scales, model.profile.measured
    magnetic = bool(linear_motion(system).gyration)
    if well and users_forces(system):
        if magnetic or well.stiffness is None:
            raise NotCoveredError
        stiffness = np.array(well.stiffness)
        if np.linalg.eigvalsh(stiffness).min() <= 0 or not np.allclose(stiffness, stiffness.T):
            raise NotCoveredError
        x, p, energies = gaussian_widths(stiffness, scales, model.temperature)
        sigma_x, sigma_p, energy = (
            x[axes[0]],
            p[axes[0]],
            energies.sum() + well.floor * scales.energy,
        )
        whole = len(axes) == system.dimensions
    elif mirrors_of(model.field):
        ratios = np.array([frequency_ratio(system, model.field, axis) for axis in axes])
        x, p, _ = gaussian_widths(np.diag(ratios**2), scales, model.temperature)
        # As in the Dataset, the energy has the spring's potential and not the image's.
        squares = (x / scales.length) ** 2 + (p / scales.momentum) ** 2
        energy = scales.energy * (squares + equilibrium_of(model)[axes] ** 2).sum() / 2
        sigma_x, sigma_p, whole = x[0], p[0], True
    else:
        plain = replace(system, forces=[f for f in system.forces if isinstance(f, MagneticField)])
        if axes == [2]:  # along the field, the spring is alone
            if not system.omega0:
                raise NotCoveredError("nothing binds the motion along z")
            plain = replace(plain, forces=(), dimensions=1)
        elif not magnetic:
            plain = replace(plain, forces=(), dimensions=len(axes))
        sigma_x, sigma_p, energy, *_ = equilibrium(plain, model.temperature)
        # The energy leaves out a Drive's, so the shift adds only the spring's.
        energy += scales.energy * (equilibrium_of(model)[axes] ** 2).sum() / 2
        whole = len(axes) == plain.dimensions
    centre = float(equilibrium_of(model)[axes[0]] * scales.length)
    values = (centre, sigma_x, sigma_p, energy, 0.0)
    densities: dict[str, Density] = {"p": partial(gaussian_density, sigma=sigma_p)}
    if math.isfinite(sigma_x):
        densities["x"] = lambda x: gaussian_density(x - centre, sigma_x)
    state = State(dict(zip(_MOMENTS, map(float, values), strict=True)), densities, is_gaussian=True)
    return _comparable(state, model, whole=whole)


def _of(found: Any) -> State:
    densities: dict[str, Density] = {
        var: partial(
            np.interp, xp=getattr(found, var), fp=getattr(found, f"{var}_density"), left=0, right=0
        )
        for var in "xp"
    }
    return State({name: getattr(found, name) for name in _MOMENTS}, densities)


def _comparable(state: State, model: OscillatorModel, *, whole: bool) -> State:
    """With the derived moments, and without an energy that the Dataset's cannot be put beside."""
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
    scales, plain = model.system.scales, state.densities["p"]
    width = math.sqrt(2 * jitter) * scales.momentum
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    state.densities["p"] = lambda p: plain(p[:, None] + width * nodes) @ weights / weights.sum()
    state.moments["sigma_p"] = math.hypot(state.moments["sigma_p"], width)
    state.moments["energy"] += jitter * scales.energy
    if not keeps_energy:
        del state.densities["energy"]
    return state


def _potential(model: OscillatorModel) -> tuple[Density, tuple[float, float]]:
    """The integral of the stored force, and where it is known; in natural units."""
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    well = model.profile.measured
    x, force = np.array(well.table)
    # Unlike a spline, it does not ring at a wall's edge.
    rise = Akima1DInterpolator(x, -force, extrapolate=True).antiderivative()
    offset = well.floor - rise(np.ravel(well.centres)).min()
    return lambda places: rise(places) + offset, (x[0], x[-1])


@lru_cache(maxsize=256)
def _quantum_in_table(model: OscillatorModel) -> Any:
    return stationary_state_in(*_potential(model), model.system.scales, model.temperature)


@lru_cache(maxsize=256)
def _classical_in_table(model: OscillatorModel, band: Any) -> Any:
    return weak_damping_in(*_potential(model), model.system.scales, model.temperature, band=band)


# Quantum mechanics for a run with a standing wave, at the time of its samples.

_PLACES = np.linspace(-22, 22, 4401)  # natural units; they hold the highest level that is solved


def cat_state(data: RunData) -> tuple[np.ndarray, DampedEvolution]:
    """Places in m, and the state that has had the same start and damping as the only run."""
    model = data.models[0]
    forces, field = model.system.forces, model.field
    if not (forces and all(isinstance(force, StandingWave) for force in forces)):
        raise NotCoveredError
    is_plain = field and field.is_complete and field.dipole and not field.boundary
    if not (is_plain and model.start == "steady" and data.has_clock and data.times.size == 1):
        raise NotCoveredError
    return _solved(model, data.times.item())


@lru_cache(maxsize=16)
def _solved(model: OscillatorModel, time: float) -> tuple[np.ndarray, DampedEvolution]:
    x = _PLACES * model.system.scales.length
    return x, lindblad(model.system, [time], x=x, temperature=model.temperature)


# Theory for the runs of a Dataset, in the Dataset's shape.

_OF_ONE_AXIS = ("sigma_x", "sigma_p", "uncertainty_product", "excess_kurtosis")
_MOST_TIMES = 10_000  # each sums over all modes, at once and not lazily


def system_along_axes(data: RunData, model: OscillatorModel) -> Oscillator:
    """The system whose theory holds for the axes that `ds` has kept."""
    system, axes = model.system, data.ds.sizes.get("axis", 1)
    if axes == system.dimensions:
        return system
    if system.forces or getattr(model.field, "sampling", "random") != "random":
        raise NotCoveredError("theory covers this run with all its axes; keep them when selecting")
    return replace(system, dimensions=axes)


def expectation_of(
    data: RunData, model: OscillatorModel, times: np.ndarray | None = None
) -> Expectation:
    """Along the first of the axes that `data` has kept, and with the energy of those."""
    assert model.field is not None
    if mirrors_of(model.field) or not model.field.is_complete:  # the axes then differ
        return expectation_along(axis_indices(data), model.system, model.field, times)
    return finite_modes.expectation(system_along_axes(data, model), model.field, times)


def expectation(ds: Source) -> xr.Dataset:
    """What infinitely many particles would give in this run's finite set of modes.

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
    data = physics_in(ds, Oscillator, "expectation")
    found = along_first_axis(data)
    if "axis" in data.ds.dims and any(mirrors_of(model.field) for model in data.models):
        each = [along_first_axis(data.select(axis=i)) for i in range(data.ds.sizes["axis"])]
        for name in _OF_ONE_AXIS:
            joined = xr.Variable.concat([part.variables[name] for part in each], "axis")
            found[name] = joined.transpose(..., "axis")
        found = found.assign_coords(axis=data.ds["axis"].variable)
    return found


def along_first_axis(data: RunData) -> xr.Dataset:
    """`expectation` without the dimension ``axis``."""
    models = data.models
    times, which = xr.broadcast(data.times, data.per_model(models.index))
    if (count := times.sizes.get("time", 1)) > _MOST_TIMES:
        raise ValueError(f"{count:,} times are too many; select up to {_MOST_TIMES:,} with ds.isel")
    columns = np.empty((len(Expectation._fields), *times.shape))
    for index, model in enumerate(models):
        field, start = model.field, model.start
        if not isinstance(field, VacuumField) or start == "given":
            raise NotCoveredError("expectation needs a VacuumField, and initial='rest' or 'steady'")
        here = which.values == index
        found = expectation_of(data, model, times.values[here] if start == "rest" else None)
        columns[:, here] = np.reshape(found, (len(found), -1))
    arrays = []
    for name, column in zip(Expectation._fields, columns, strict=True):
        (title, unit), values = AVERAGES[name], xr.Variable(times.dims, column)
        arrays.append(labelled(data.ds, values, name, f"expected {title}", unit))
    return gathered({str(array.name): array for array in arrays}).transpose(..., *times.dims[:1])


# The steady motion of a linear oscillator in its field, as a sum of random modes.

# Cells of a continuum are a twentieth of a linewidth across the line, and grow beyond ten widths.
_CORE, _GROWTH = 10, 0.005
_MEMORY = 30  # over the linewidth, after which the correlation is 3e-7


def linear_modes(model: OscillatorModel, *, of_lit_axes: bool = False) -> SteadyModes | None:
    """`steady_modes`, if they are the whole of the run's steady motion.

    With `of_lit_axes`, the caller leaves out the axes along which a narrow cavity has no mode.
    """
    system, field = model.system, model.field
    if not (isinstance(field, VacuumField) and model.settles and system.omega0):
        return None
    if dark_axes(system, field) and not of_lit_axes:
        return None
    driven = any(force.tones(system.scales) for force in system.forces)
    return (
        steady_modes(system, field) if is_linear(system) and field.dipole and not driven else None
    )


@lru_cache(maxsize=4)
def steady_modes(system: Oscillator, field: VacuumField) -> SteadyModes:
    """Of x, p, the acceleration and the field, under the spring and a magnetic field alone."""
    scales, axes = system.scales, system.dimensions
    omega, power = mode_table(field).omega / scales.omega, power_along_axes(field)
    if mirrors_of(field):  # where two intervals meet, each keeps its own mode
        group = np.arange(omega.size)
    else:  # waves of one frequency act as one
        omega, group = np.unique(omega, return_inverse=True)
    if field.is_complete:
        summed = np.stack([np.bincount(group, each) for each in power], axis=1)
        amplitudes, variance = np.sqrt(2 * summed)[:, None] * np.eye(3), _power_variance
    else:
        kept = np.zeros((omega.size, 3, 3), complex)
        np.add.at(kept, group, kept_power(field, power))
        amplitudes, variance = square_root(2 * kept), kept_power_variance
    drive = amplitudes[:, :axes] / scales.field
    state = mode_response(linear_motion(system, field), omega, math.inf).transpose(2, 0, 1) @ drive
    responses = {
        "x": state[:, :axes],
        "p": state[:, axes:],
        "acceleration": -1j * omega[:, None, None] * state[:, axes:],
        "field": drive + 0j,
    }
    return SteadyModes(omega, responses, partial(variance, field, np.bincount(group)))


def steady_cells(system: Oscillator, field: ContinuousField) -> SteadyModes:
    """Of x and p on the bare spring, as cells of the spectrum that the field's frames hold."""
    scales, axes, frames = system.scales, system.dimensions, field.frames()
    width, resolution = system.linewidth / scales.omega, frames.resolution / scales.omega
    orders = np.arange(frames.orders[0] - 1, frames.orders[-1] + 2)
    density = np.zeros(orders.size)
    density[frames.orders - orders[0]] = frames.powers / resolution
    low, high = np.arcsinh((orders[[0, -1]] * resolution - 1) / (_CORE * width))
    count = max(math.ceil((high - low) / _GROWTH), 1000)
    edges = 1 + _CORE * width * np.sinh(np.linspace(low, high, count + 1))
    omega, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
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
    """See `SteadyModes`. The factors are averages over the orientations of a wave."""
    if mirrors_of(field):
        return power_variance(field, matrix), np.zeros(len(matrix))
    whole, real = squared_norms(matrix), squared_norms(matrix.real)
    diagonal = np.einsum("jaa->ja", matrix).real
    trace, fixed = diagonal.sum(axis=1) ** 2, field.amplitudes == "fixed"
    if field.directions == "averaged":
        return whole - fixed * (diagonal**2).sum(axis=1), 0 * whole
    amplitudes = 0.3 * (trace + 2 * real)  # what their being Gaussian adds
    if field.sampling != "random":
        return whole - fixed * amplitudes / waves, 0 * whole
    directions = 0.3 * (real - trace / 3).clip(0)
    variance = 0.75 * (whole - trace / 3) + (not fixed) * amplitudes
    return variance, directions * (field.directions == "shared")
