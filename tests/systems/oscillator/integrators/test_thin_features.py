"""Features of a user's force that a step can jump are warned of, and others are not."""

import math
import re
import warnings

import numpy as np
import pytest

import redxr
from tests.support.helpers import OSC
from tests.support.wells import LENGTH, NEWTON

BARRIER, RISE, WELL, WALL, KINK, CORE = range(6)
MOMENTUM = OSC.mass * OSC.omega0 * LENGTH
SPEEDS = np.linspace(1.5, 5, 16)


def _force(x, kind, a):
    u = (x / LENGTH - 1) / a
    if kind == BARRIER:
        return NEWTON * 40 * u / a * math.exp(-u * u)
    if kind == RISE:
        return -NEWTON * 2.5 / a * (1 - math.tanh(u) ** 2)
    if kind == WELL:
        return -NEWTON * 10 * u / a * math.exp(-u * u)
    if kind == WALL:
        return -NEWTON * max(u, 0.0)
    if kind == KINK:
        return -NEWTON * a * np.sign(u)
    return -NEWTON * u / a**2 / (1 + u * u) ** 1.5


def _ring(x):
    r = math.hypot(x[0], x[1]) / LENGTH
    u = (r - 1) / 0.01
    size = NEWTON * 4000 * u * math.exp(-u * u) / (max(r, 1e-9) * LENGTH)
    return size * x[0], size * x[1]


def planned(system, field=None, **arguments):
    """The lazy run, and its warning about a thin feature."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ds = redxr.simulate(system, field, duration=2 * OSC.period, seed=1, **arguments)
    lines = (line for each in caught for line in str(each.message).splitlines())
    return ds, "".join(line for line in lines if "has a feature" in line)


def system_with(kind, a):
    force = redxr.Force(_force, parameters={"kind": kind, "a": a})
    return redxr.Oscillator(damping=False, forces=[force])


def thrown(kind, a, speeds=SPEEDS, **arguments):
    start = {"particles": len(speeds), "initial": (0.0, np.array(speeds) * MOMENTUM)}
    return planned(system_with(kind, a), sample_every=OSC.period / 50, **start, **arguments)


@pytest.mark.parametrize(
    ("kind", "a"),
    [(BARRIER, 0.05), (BARRIER, 0.003), (RISE, 0.003), (WELL, 0.01)],
)
def test_a_thin_feature_is_named_with_steps_that_resolve_it(kind, a):
    _, warning = thrown(kind, a)
    pattern = r"x = \((.*)\) m .* about (\S+) m wide.*steps_per_period=(\d+)"
    place, width, steps = map(float, re.search(pattern, warning).groups())
    assert place / LENGTH == pytest.approx(1, abs=0.02)
    assert a / 2 < width / LENGTH < 3 * a

    ds, warning = thrown(kind, a, integrator=redxr.Stepper(steps_per_period=int(steps)))
    assert not warning
    ds = ds.compute()
    x, v = ds.x.values / LENGTH, ds.p.values / MOMENTUM
    u = (x - 1) / a
    potential = {
        BARRIER: 20 * np.exp(-u * u),
        RISE: 2.5 * np.tanh(u),
        WELL: -5 * np.exp(-u * u),
    }[kind]
    energy = (x * x + v * v) / 2 + potential
    assert (np.ptp(energy, axis=1) < 1e-3 * SPEEDS**2 / 2).all()
    assert not ds.status.any()
    assert kind in (RISE, WELL) or x.max() < 1


def test_adaptive_steps_are_warned_of_what_they_cannot_feel():
    assert not thrown(WELL, 0.2, integrator=redxr.CashKarp())[1]
    assert "Stepper(steps_per_period=" in thrown(BARRIER, 0.003, integrator=redxr.CashKarp())[1]


def test_only_a_barrier_within_reach_is_warned_of():
    assert not thrown(BARRIER, 0.003, speeds=[0.9])[1]
    assert thrown(BARRIER, 0.003, speeds=[1.2])[1]
    assert planned(system_with(RISE, 0.003), initial=(3 * LENGTH, 0.0))[1]
    assert planned(system_with(BARRIER, 0.003), redxr.VacuumField())[1]


@pytest.mark.parametrize(
    ("kind", "a"), [(WALL, 1e-3), (WALL, 1), (KINK, 0.02), (KINK, 3), (CORE, 0.05), (BARRIER, 0.5)]
)
def test_what_the_steps_feel_is_not_warned_of(kind, a):
    assert not thrown(kind, a)[1]


def test_a_thin_ring_is_found_in_a_plane():
    system = redxr.Oscillator(dimensions=2, damping=False, forces=[redxr.Force(_ring)])
    assert planned(system, initial=([0.0, 0.0], [3 * MOMENTUM, 2 * MOMENTUM]))[1]


def _layer_of_friction(x, v, width):
    return -OSC.mass * OSC.omega0 * v * (1 < x / LENGTH < 1 + width)


@pytest.mark.parametrize(("width", "is_thin"), [(0.2, True), (1.9, False)])
def test_a_layer_of_friction_is_found_if_a_step_can_jump_it(width, is_thin):
    force = redxr.Force(_layer_of_friction, parameters={"width": width})
    system = redxr.Oscillator(forces=[force], damping=False)
    assert bool(planned(system, initial=(3 * LENGTH, 0))[1]) == is_thin
