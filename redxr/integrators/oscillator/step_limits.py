"""The frequencies that steps must resolve, and those at which the watchdog objects."""

import math
from functools import lru_cache

import numpy as np

from redxr.fields.bands import stretch_around
from redxr.kernels.vectors import ZERO
from redxr.kernels.watchdog import Fence, Limits
from redxr.systems.oscillator.estimate import USUAL_ENERGIES, estimate_in
from redxr.systems.oscillator.measuring import mechanics_of
from redxr.systems.oscillator.motion import random_forces, users_forces
from redxr.systems.oscillator.survey.probe import Epoch, Probe
from redxr.systems.oscillator.system import OscillatorModel

USUAL_STEPS = 20  # the Stepper's default
FEWEST_STEPS = 10  # in a period of the motion; a fourth-order step then errs by a percent
# The stronger an anharmonicity, the more the third harmonic counts: fully once the resonance has
# moved by about a third.
_HARMONIC_WEIGHT = 7
_OFF_RESONANCE = 1.5  # far from the resonance the response is weak, and steps may be this coarser
# The share of a particle's energy that the steps may make or lose. Without a field, the path is the
# result: the estimate may be low by half, so this keeps the energy to about 0.1%. A field renews
# the whole energy at random, in the time for which the particle remembers an error.
_DEFECT, _DEFECT_IN_A_FIELD = 5e-4, 1e-2
_ANY_STIFFNESS = 1e6  # beyond any band


@lru_cache(maxsize=256)
def fastest_frequency(model: OscillatorModel) -> float:
    """The frequency whose period the steps must resolve, in natural units."""
    rates = [
        min(
            high.frequency + _HARMONIC_WEIGHT * (high.frequency - low.frequency), 3 * high.frequency
        )
        for low, high in estimate_in(model.system, model.field).ranges(USUAL_ENERGIES)
    ]
    rates += [force.top_frequency for force in model.system.forces]
    scales = model.system.scales
    usual = math.sqrt(USUAL_ENERGIES * model.mode_energy.over_zero_point(scales.omega))
    speed = usual + model.profile.start
    rates += [f.passing_frequency(speed, scales) * scales.omega for f in model.system.forces]
    if model.field:
        rates.append(model.field.intervals[-1][1] / _OFF_RESONANCE)
    well = model.profile.measured
    return max(1.0, max(rates) / model.system.scales.omega, well.fastest if well else 0.0)


@lru_cache(maxsize=256)
def watch_limits(model: OscillatorModel) -> Limits:
    """Return the bounds of the band, the energy defect and the well."""
    well = model.profile.measured
    defect = _DEFECT_IN_A_FIELD if model.field else _DEFECT
    low, high = _band_limits(model)
    if random_forces(model.system):  # both measures would follow the noise
        low, high, defect = -math.inf, math.inf, math.inf
    x, y, z = (*(well.centres[0] if well else ()), *ZERO)[:3]
    fence = Fence()
    if well and well.escape_radius:
        fence = Fence(well.escape_radius, well.escape_depth, well.escape_exponent, well.escape_axes)
    return Limits(float(low), float(high), defect, _damping_rate(model), (x, y, z), fence)


def _damping_rate(model: OscillatorModel) -> float:
    """Return the rate at which the fastest motion, whose steps err most, loses its energy."""
    scales = model.system.scales
    frequency, width = (part / scales.omega for part in max(model.lines))
    # Radiation makes up to 2Γω² of a width, in a magnetic field. The rest is a user's friction.
    friction = max(width - 2 * scales.reaction * frequency**2, 0.0)
    least = min(friction, _least_friction(model)) if friction else 0.0
    return width - (friction - least) if model.system.damping else least


def _least_friction(model: OscillatorModel) -> float:
    """Return the lowest rate of friction at the places and speeds that a particle can reach.

    The friction at rest will not do: one such as Doppler cooling hardly acts on a fast particle.
    """
    well = model.profile.measured
    if not (well and any("v" in force.function.used for force in users_forces(model.system))):
        return math.inf
    probe, centre = Probe(mechanics_of(model.system, model.field), Epoch()), well.centres[0]
    shares = np.linspace(-1, 1, 8)[:, None, None] * np.eye(len(centre))
    top_speed = math.sqrt(2 * (well.start_energy + well.rare_energy))
    x, v = np.broadcast_arrays(centre + model.profile.start * shares[:, None], top_speed * shares)
    with np.errstate(all="ignore"):
        odd = (probe.force(x, -v) - probe.force(x, v)) / 2
        rates = (odd * v).sum(axis=-1) / (v * v).sum(axis=-1)
    return max(float(rates.min(initial=math.inf, where=np.isfinite(rates))), 0.0)


def _may_change(model: OscillatorModel) -> bool:
    return any("t" in force.function.used for force in users_forces(model.system))


def _band_limits(model: OscillatorModel) -> tuple[float, float]:
    """The extra stiffness at which a particle leaves the band, below and above."""
    from scipy.optimize import bisect  # slow to import, and the closed form never needs it

    estimate, well = estimate_in(model.system, model.field), model.profile.measured
    if model.field is None or (well and well.is_linear and not _may_change(model)):
        return -math.inf, math.inf
    if well and not well.fits_estimate:
        # The watchdog sees one stiffness, which says too little of several modes or basins.
        if estimate.motion.gyration or well.is_shaken:
            return -math.inf, math.inf
        home = stretch_around(model.field.intervals, max(model.lines).frequency)
        top = home[1] / estimate.scales.omega if home else math.inf
        home = stretch_around(model.field.intervals, min(model.lines).frequency)
        bottom = home[0] / estimate.scales.omega if home and well.is_linear else 0.0
        low = bottom**2 - estimate.motion.stiffness if bottom else -math.inf
        return low, top**2 - estimate.motion.stiffness
    least, most, _ = estimate.stiffness(1)
    usual = (least + most) / 2
    homes = [stretch_around(model.field.intervals, f) for f, _ in estimate.lines_at(usual)]

    def covered(extra: float) -> bool:
        return all(
            not line.frequency or (home and home[0] <= line.frequency <= home[1])
            for line, home in zip(estimate.lines_at(extra), homes, strict=True)
        )

    def edge(far: float) -> float:
        if covered(far):
            return far
        return bisect(lambda extra: covered(extra) - 0.5, usual, far, xtol=1e-15, maxiter=200)

    if not covered(usual):  # the band misses the resonance, which `simulate` has reported
        return -math.inf, math.inf
    # On its way out of a well, a particle passes every low frequency.
    low = -math.inf if well and well.escape_radius else edge(-_ANY_STIFFNESS)
    return low, edge(_ANY_STIFFNESS)
