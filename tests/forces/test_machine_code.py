"""A user's function as machine code: vectorised, kept on disk, and called by the same kernels."""

import math
from dataclasses import dataclass

import numba
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import redxr
from redxr import Force
from redxr.ensemble.metadata import model_in
from redxr.forces.base import ForceTerm, Law
from redxr.forces.user import adapters, machine_code
from redxr.kernels.compilation import inline
from tests.support.helpers import IN_SI, OSC, broad, distance, no_warning, oscillator, quietly

WIDTH, SPRING = OSC.sigma_x, OSC.mass * OSC.omega0**2
ZERO = (0.0, 0.0, 0.0)
EVEN = np.linspace(-9, 9, 61)
UNEVEN = CubicSpline(EVEN**3 / 81, np.sin(EVEN**3 / 81))
PERIODIC = CubicSpline(EVEN, np.cos(EVEN * np.pi / 3).round(12), bc_type="periodic")


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """Gives an empty cache on disk, and a function that forgets all else, as a new process has."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compilations = []
    compiled = adapters.Adapter._compiled
    monkeypatch.setattr(
        adapters.Adapter, "_compiled", lambda self: compilations.append(1) or compiled(self)
    )

    def forget():
        count = len(compilations)
        compilations.clear()
        monkeypatch.setattr(adapters, "_adapters", {})
        monkeypatch.setattr(adapters, "_variants", type(adapters._variants)(set))
        return count

    forget()
    return forget


def at(force, x):
    law = force.law(IN_SI, 1)
    return law.force((x, 0.0, 0.0), ZERO, 0.0, law.parameters)[0]


def scaled(k):
    table = np.array([k, 1.0])
    return Force(lambda x: table[0] * math.exp(x))


def test_a_new_process_compiles_only_what_has_changed(restart):
    assert (at(scaled(2.0), 1.0), restart()) == (2 * math.e, 1)
    assert (at(scaled(2.0), 1.0), restart()) == (2 * math.e, 0)
    next_double = np.nextafter(2.0, 3)
    assert (at(scaled(next_double), 0.0), at(scaled(2.0), 0.0), restart()) == (next_double, 2, 1)


def test_a_damaged_file_and_another_processors_are_not_run(restart, tmp_path, monkeypatch):
    at(scaled(2.0), 0.0)
    (file,) = tmp_path.rglob("machine_code.machine_code*")
    file.write_bytes(file.read_bytes()[:-200] + bytes(200))
    restart()
    assert (at(scaled(2.0), 0.0), restart()) == (2, 1)
    origin = machine_code._origin()
    monkeypatch.setattr(machine_code, "_origin", lambda: (*origin[:-1], "+other"))
    assert (at(scaled(2.0), 0.0), restart()) == (2, 1)


def test_code_without_bounds_checks_does_not_serve_a_process_that_has_them(restart, monkeypatch):
    for setting in (0, None):
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", setting)
        assert (at(scaled(2.0), 0.0), restart()) == (2, 1)


def test_the_cache_keeps_only_the_newest_functions(restart, tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "_MOST_FILES", 2)
    assert [at(scaled(k), 0.0) for k in (1.0, 2.0, 3.0)] == [1, 2, 3]
    assert len(list(tmp_path.rglob("machine_code.machine_code*"))) == 2


def test_code_that_holds_an_address_of_this_process_is_not_kept(restart, capsys):
    large = np.arange(200_000.0)

    def talks(x):
        print(x)
        return 2 * x

    for _ in range(2):
        assert (at(Force(lambda x: large[int(x)]), 7.0), at(Force(talks), 1.5)) == (7, 3)
        assert restart() == 2
        assert capsys.readouterr().out == "1.5\n"


def test_a_function_from_an_archive_does_not_run_although_it_is_cached(path, restart):
    force = Force(lambda x: -SPRING * x / 100)
    quietly(oscillator(force), None, times=[OSC.period]).red.save(path)
    stored = model_in(redxr.open_zarr(path).model.item()).system.forces[0]
    restart()
    with pytest.raises(ValueError, match="never executes it"):
        at(stored, 0.0)


def test_a_loop_over_constants_is_pointed_to_parameters_once(restart):
    with pytest.warns(RuntimeWarning, match=r"4 sets of constants.*parameters=") as caught:
        assert [at(scaled(k), 0.0) for k in range(5)] == [0, 1, 2, 3, 4]
    assert len(caught) == 1
    with no_warning():
        assert [at(Force(lambda k: k, parameters={"k": k}), 0.0) for k in range(5)] == [*range(5)]


def many_kinds(x):
    u = x / WIDTH
    smooth = math.exp(-u * u) + np.tanh(u) + math.log(2 + math.sin(u)) + (1 + u * u) ** 0.3
    smooth += np.sqrt(30 + u) + math.sqrt(1 - u * u / 900)
    return -0.01 * SPRING * WIDTH * (smooth + UNEVEN(u) + PERIODIC(u) + (u**5 if u > 0 else 0) / 50)


def test_functions_splines_and_branches_vectorise_and_give_the_paths_of_the_c_library(capfd):
    system = oscillator(Force(many_kinds))
    starts = (np.linspace(-3, 3, 19) * WIDTH, 0)
    options = {"initial": starts, "particles": 19, "times": [5 * OSC.period]}
    with no_warning():
        stepped = quietly(system, None, integrator=redxr.Stepper(steps_per_period=400), **options)
    one_by_one = quietly(system, None, integrator=redxr.CashKarp(rtol=1e-12), **options)
    assert distance(stepped, one_by_one) < 1e-7
    assert capfd.readouterr().err == ""


def halved(x):
    while abs(x) > WIDTH:
        x /= 2
    return -SPRING * x / 100


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: -SPRING * WIDTH * math.erf(x / WIDTH) / 100, "it calls erf"),
        (
            lambda x: -SPRING * np.ones(int(abs(x / WIDTH)) % 3 + 1)[0] * x / 100,
            "it allocates memory",
        ),
        (lambda x: -SPRING * WIDTH * ((1 + 1j * x / WIDTH) ** 0.7).imag / 100, "it calls cpow"),
        (halved, "it has a long loop"),
    ],
)
def test_a_force_that_cannot_be_vectorised_says_why_once(function, cause, restart, capfd):
    system, times = oscillator(Force(function)), [OSC.period]
    with no_warning():
        quietly(system, None, times=times, integrator=redxr.CashKarp())
    with pytest.warns(RuntimeWarning, match=f"cannot be vectorised.*{cause}"):
        quietly(system, None, times=times)
    with no_warning():
        quietly(system, None, times=times)
    assert capfd.readouterr().err == ""


@inline
def one_sided(x, v, t, parameters):
    return (parameters[0] * math.sin(x[0]) if x[0] > 0 else 0.0), 0.0, 0.0


@dataclass(frozen=True, kw_only=True)
class OutsideForce(ForceTerm):
    """A law as release 0.2.0 took it, which branches and so cannot be traced."""

    label = "outside force"

    def law(self, scales, dimensions):
        return Law(one_sided, (-0.01,), "well", cacheable=False)


def test_a_law_from_outside_the_package_may_branch():
    length, unit = OSC.scales.length, OSC.scales.force
    same = Force(lambda x: -0.01 * unit * math.sin(x / length) if x > 0 else 0.0)
    options = {"initial": (WIDTH, 0), "times": [3 * OSC.period], "integrator": redxr.Stepper()}
    found, expected = (quietly(oscillator(f), None, **options) for f in (OutsideForce(), same))
    assert distance(found, expected) < 1e-10


def test_fewer_evaluations_for_the_reaction_cost_no_accuracy_and_a_stored_run_keeps_its_own(
    path, monkeypatch
):
    k = 0.2 * SPRING / OSC.scales.length**2
    own, built_in = oscillator(Force(lambda x: -k * x**3)), oscillator(redxr.Quartic(beta=0.05))

    def run(system, periods=100, **options):
        start, every = (2 * WIDTH, 0), 10 * OSC.period
        options |= {"initial": start, "sample_every": every, "seed": 1}
        return quietly(system, None, duration=periods * OSC.period, **options)

    with monkeypatch.context() as earlier:
        earlier.setattr(redxr.Stepper, "fitted", lambda self, *_: self)
        run(own, 50).red.save(path)
        plain = run(own).compute()
    step_error = distance(plain, run(built_in, integrator=redxr.Stepper(steps_per_period=200)))
    assert 0 < distance(run(own), plain) < step_error / 10
    assert distance(run(own, 50).red.save(path), plain.isel(time=slice(6))) == 0
    longer = redxr.extend(path, duration=100 * OSC.period, forces=own.forces)
    assert distance(longer, plain) == 0


@pytest.mark.parametrize(("reaction", "tolerance"), [(6e-4, 1e-8), (0.016, 1e-6)])
def test_the_numerical_reaction_keeps_a_tolerance(reaction, tolerance):
    k = 0.2 * SPRING / OSC.scales.length**2
    options = {"initial": (2 * WIDTH, 0), "duration": 20 * OSC.period, "sample_every": OSC.period}
    own, built_in = (
        quietly(broad(force, reaction=reaction), None, integrator=integrator, **options)
        for force, integrator in (
            (Force(lambda x: -k * x**3), redxr.Stepper(tolerance=tolerance)),
            (redxr.Quartic(beta=0.05), redxr.CashKarp(rtol=1e-13)),
        )
    )
    assert abs(own.x - built_in.x).max() < tolerance * WIDTH


@dataclass(frozen=True, kw_only=True)
class OutsidePush(ForceTerm):
    """A law whose strength is in a closure, where no name or file tells of it."""

    strength: float

    label = "outside push"

    def law(self, scales, dimensions):
        strength = self.strength
        return Law(inline(lambda x, v, t, parameters: (strength, 0.0, 0.0)), (0.0,), "external")


def test_laws_from_outside_that_differ_only_in_a_closure_share_no_cached_kernel():
    options = {"times": [OSC.period / 2], "integrator": redxr.Stepper()}
    once, twice = (
        quietly(oscillator(OutsidePush(strength=each)), None, **options).x.values.item()
        for each in (0.1, 0.2)
    )
    assert twice / once == pytest.approx(2)
