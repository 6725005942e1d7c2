"""A force written by the user."""

import json
import math

import numpy as np
import pytest

import redxr
from redxr import Force
from tests.support.helpers import HBAR, OMEGA, OSC, broad, distance, oscillator, quietly, scipy_path

K = 4 * 0.02 * OSC.mass**2 * OMEGA**3 / HBAR  # the cubic force of β = 0.02
FIELD = redxr.VacuumField(n_modes=60, band=(0.7 * OMEGA, 1.6 * OMEGA))
START = (1.5 * OSC.sigma_x, 0.5 * OSC.sigma_p)
TIMES = np.array([0, 3.3, 20]) * OSC.period


def cubic(x, k=K):
    return -k * x**3


CUBIC = Force(cubic, potential=lambda x, k: k * x**4 / 4)


def run(system, **arguments):
    return quietly(system, FIELD, **{"seed": 1, "times": TIMES, "initial": START} | arguments)


def test_it_equals_the_built_in_force_with_its_radiation_reaction_and_energy():
    own, built_in = run(oscillator(CUBIC)), run(oscillator(redxr.Quartic(beta=0.02)))
    assert distance(own, built_in) < 1e-6
    np.testing.assert_allclose(own.red.energy(), built_in.red.energy(), rtol=1e-6)
    np.testing.assert_allclose(
        oscillator(CUBIC).band(), oscillator(redxr.Quartic(beta=0.02)).band()
    )


@pytest.mark.parametrize("integrator", [redxr.Stepper(steps_per_period=40), redxr.CashKarp()])
def test_position_velocity_and_time_in_two_dimensions(integrator):
    drag, shake = 0.01 * OSC.mass * OMEGA, 0.05 * OSC.mass * OMEGA**2

    def force(t, v, x):
        return -drag * v[0], shake * math.sin(0.7 * OMEGA * t) * x[0]

    system = broad(Force(force), dimensions=2, reaction=1e-3)
    ds = run(system, integrator=integrator)
    truth = scipy_path(ds, 0, system, lambda r, v, t: np.append(force(t, v, r), 0), start=START)
    assert distance(ds.sel(particle=0), truth) < 1e-4


def test_the_potentials_of_two_forces_add_up(monkeypatch):
    def stand_still(self, problem, particles, times, states, out, flags):
        out[:], flags[:] = 1.5, 0

    monkeypatch.setattr(redxr.Stepper, "_fill", stand_still)  # spares a compilation
    ds = run(oscillator(CUBIC, CUBIC)).compute()
    np.testing.assert_allclose(ds.potential, 2 * K * ds.x**4 / 4)


def test_a_missing_potential_is_not_passed_over():
    with pytest.warns(redxr.ValidityWarning, match="no potential"):
        run(oscillator(Force(cubic))).red.energy()


def test_a_wrong_potential_is_refused():
    with pytest.raises(ValueError, match="potential does not belong"):
        run(oscillator(Force(cubic, potential=lambda x, k: k * x**4)))


@pytest.mark.parametrize("function", [lambda x: json.dumps(x), lambda x: "north", lambda x: (x, x)])
def test_what_numba_cannot_compile_gets_a_short_error(function):
    with pytest.raises(TypeError, match="Numba cannot compile") as caught:
        run(oscillator(Force(function)))
    assert len(str(caught.value)) < 350


def test_an_edit_to_the_body_or_a_global_makes_another_run():
    def from_notebook(source, scale):
        namespace = {"scale": scale}
        exec(source, namespace)
        return run(oscillator(Force(namespace["f"]))), namespace

    first, namespace = from_notebook("def f(x): return -scale * x**3", K)
    namespace["scale"] = 0.0  # too late to reach the run
    assert distance(first, run(oscillator(CUBIC))) < 1e-9
    names = {
        from_notebook(source, scale)[0].x.data.name
        for source, scale in [
            ("def f(x): return -scale * x**3 / 2", K),
            ("def f(x): return -scale * x**3", K / 2),
        ]
    }
    assert len(names | {first.x.data.name}) == 3


def test_an_archive_keeps_the_source_as_text_and_never_runs_it(tmp_path):
    path, ds = tmp_path / "own.zarr", run(oscillator(CUBIC), particles=3)
    stored = ds.red.save(path)
    assert (
        "return -k * x**3"
        in json.loads(stored.attrs["redxr"])["system"]["forces"][0]["function"]["source"]
    )
    np.testing.assert_array_equal(stored.red.moments().energy, ds.red.moments().energy)
    assert stored.red.histogram().samples == 9
    with pytest.raises(redxr.ArchiveError, match="never executes"):
        redxr.rebuild(path)
    assert distance(redxr.rebuild(path, forces=[CUBIC]), stored) == 0


def test_a_force_may_read_the_oscillators_attributes():
    system = oscillator(Force(lambda x: -0.21 * OSC.mass * OSC.omega0**2 * x), damping=False)
    ds = redxr.simulate(system, None, times=TIMES, initial=(OSC.sigma_x, 0))
    np.testing.assert_allclose(ds.x[0] / OSC.sigma_x, np.cos(1.1 * OMEGA * TIMES), atol=1e-3)
