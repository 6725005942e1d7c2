"""Whole trajectories through slits against first order, and the warnings where the two part."""

from functools import partial

import pytest
from scipy import constants

import redxr
from redxr.systems.beam import integrators

W, D = 62e-9, 272e-9


def scaled(beta, momentum):
    """A particle with α = 1, at a speed over c and a momentum in ħ/W."""
    gamma = (1 - beta**2) ** -0.5
    mass = momentum * constants.hbar / (W * gamma * beta * constants.c)
    charge = constants.e / constants.alpha**0.5
    return redxr.Beam(energy=(gamma - 1) * mass * constants.c**2, mass=mass, charge=charge)


def lazy(beam, integrator, x0=None, separation=None, **options):
    """A run on a coarse grid, which both integrators share, and the text of its warning."""
    slits = redxr.Slits(width=W, separation=separation)
    field = redxr.VacuumField(n_modes=300, boundary=slits, **options)
    start = {} if x0 is None else {"initial": (x0, 0)}
    with pytest.warns(redxr.ValidityWarning, match="n_modes") as caught:
        ds = redxr.simulate(beam, field, particles=16, seed=1, integrator=integrator(), **start)
    return ds, str(caught[0].message)


def compared(beam, **options):
    """The rms difference of the kicks over their own, that of x in widths, and the warning."""
    fast, warning = lazy(beam, redxr.FirstOrder, **options)
    fast, whole = fast.compute(), lazy(beam, redxr.Trajectories, **options)[0].compute()
    assert not whole.status.any()
    share = (((whole.p - fast.p) ** 2).sum() / (fast.p**2).sum()) ** 0.5
    return float(share), float(abs(whole.x - fast.x).max() / W), warning


@pytest.mark.slow
def test_electrons_agree_one_by_one():
    share, shift, warning = compared(redxr.Beam(energy="600 eV"), separation=D)
    assert share < 1e-3
    assert shift < 1e-4
    assert "first order" not in warning


@pytest.mark.slow
@pytest.mark.parametrize(("x0", "separation"), [(0.2 * W, None), (D / 2 + 0.2 * W, D)])
def test_a_fast_particle_with_a_large_charge_agrees_too(x0, separation):
    band = (0.3 * constants.c / W, 1.8 * constants.c / W)
    share, _, warning = compared(scaled(0.3, 500), x0=x0, separation=separation, band=band)
    assert share < 0.005
    assert "first order" not in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    ("beta", "momentum", "options"),
    [(0.05, 150, {}), (0.002, 700, {"temperature": 300}), (0.3, 1500, {})],
    ids=["bending", "heat", "recoil"],
)
def test_the_warning_comes_where_first_order_fails(beta, momentum, options):
    (light, _, warned), (heavy, _, quiet) = (
        compared(scaled(beta, each), x0=0.4 * W, **options) for each in (momentum, 10 * momentum)
    )
    assert light > 0.02 > heavy
    assert "first order fails" in warned
    assert "first order" not in quiet
    assert light / heavy == pytest.approx(10, rel=0.3)  # the difference is of second order


@pytest.mark.slow
def test_a_particle_that_leaves_the_table_is_marked():
    ds = lazy(scaled(0.05, 10), redxr.Trajectories, x0=0.4 * W)[0]
    with pytest.warns(redxr.ValidityWarning, match="halfway to an edge"):
        ds = ds.compute()
    assert ds.status.any()
    assert (ds.p.isnull() == (ds.status > 0)).all()


@pytest.mark.slow
def test_a_path_that_its_steps_misjudge_is_refined_or_marked(monkeypatch):
    """Six steps in a period would miss these kicks by 2%."""

    def run(steps):
        integrator = partial(redxr.Trajectories, steps_per_period=steps)
        return lazy(scaled(0.05, 50), integrator, x0=0)[0].isel(particle=slice(8))

    coarse, fine = run(6).compute(), run(64).compute()
    assert not coarse.status.any()
    assert abs(coarse.p - fine.p).max() < 1e-3 * (fine.p**2).mean() ** 0.5

    monkeypatch.setattr(integrators, "_MOST_STEPS", 6)
    with pytest.warns(redxr.ValidityWarning, match="leave in doubt"):
        stuck = run(6).compute()
    wrong = abs(stuck.p - fine.p) > 2e-3 * (fine.p**2).mean() ** 0.5
    assert wrong.any()
    assert (stuck.status == 2).where(wrong, True).all()


def test_trajectories_warn_of_the_recoil_which_does_not_converge():
    assert "recoil" in lazy(scaled(0.3, 500), redxr.Trajectories)[1]
    assert "recoil" not in lazy(redxr.Beam(energy="25 keV"), redxr.Trajectories)[1]
    assert "first order fails" in lazy(scaled(0.3, 500), redxr.FirstOrder)[1]
