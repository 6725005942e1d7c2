"""Quantum mechanics and the classical theory for a run, from its stored description alone."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from redxr import theory
from redxr.analysis.oscillator.envelope import axis_indices
from redxr.core.units import HBAR
from redxr.ensemble.contents import RunData
from redxr.fields.boundaries.mirrors import mirrors_of
from redxr.forces import Drive, Force, MagneticField, Quartic
from redxr.systems.oscillator.mirrored import frequency_ratio
from redxr.systems.oscillator.motion import is_linear, linear_motion, users_forces
from redxr.systems.oscillator.small_motions import equilibrium_of
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.results import NotCoveredError
from redxr.theory.classical_states import weak_damping_in
from redxr.theory.normal_modes import gaussian_widths
from redxr.theory.quantum_states import stationary_state, stationary_state_in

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
        found = theory.weak_damping(model.system, model.temperature, band=band)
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
        sigma_x, sigma_p, energy, *_ = theory.equilibrium(plain, model.temperature)
        # The energy leaves out a Drive's, so the shift adds only the spring's.
        energy += scales.energy * (equilibrium_of(model)[axes] ** 2).sum() / 2
        whole = len(axes) == plain.dimensions
    centre = float(equilibrium_of(model)[axes[0]] * scales.length)
    values = (centre, sigma_x, sigma_p, energy, 0.0)
    densities: dict[str, Density] = {"p": partial(theory.gaussian_density, sigma=sigma_p)}
    if math.isfinite(sigma_x):
        densities["x"] = lambda x: theory.gaussian_density(x - centre, sigma_x)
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
