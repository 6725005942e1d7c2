"""Pictures show the numbers that the analyses give."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import FIELD, OMEGA, OSC, oscillator

import redxr
from redxr.accessor import Plots
from redxr.plotting.summary import summary


@pytest.fixture(scope="module", params=[1, 2])
def ds(request):
    return redxr.simulate(
        oscillator(dimensions=request.param),
        redxr.VacuumField(n_modes=1000),
        particles=30,
        seed=1,
        sample_every=OSC.period / 2.3,
        variables=("x", "p", "field"),
        initial="steady",
    ).compute()


@pytest.mark.parametrize("name", [name for name in vars(Plots) if not name.startswith("_")])
def test_each_draws_on_the_given_axes_and_returns_what_it_drew(ds, name):
    figure, ax = plt.subplots()
    drawn = getattr(ds.red.plot, name)(ax=ax)
    assert drawn
    assert all(artist.axes is ax for artist in drawn)
    assert ax.get_xlabel()
    assert plt.get_fignums() == [figure.number]
    figure.savefig(io.BytesIO(), dpi=20)


def test_the_histogram_is_in_widths_beside_the_gaussian():
    ds = redxr.simulate(OSC, FIELD, particles=1000, seed=1)
    data, gaussian = ds.red.plot.histogram("p")[0].axes.lines
    np.testing.assert_allclose(data.get_ydata(), ds.red.histogram("p") * OSC.sigma_p)
    np.testing.assert_allclose(
        gaussian.get_ydata(), np.exp(-(gaussian.get_xdata() ** 2) / 2) / (2 * np.pi) ** 0.5
    )


def test_a_long_trajectory_is_drawn_from_few_points_that_keep_its_extremes():
    ds = redxr.simulate(OSC, redxr.VacuumField(n_modes=5000), seed=1, sample_every=OSC.period / 20)
    (ribbon,) = ds.red.plot.trajectory()
    outline = ribbon.get_paths()[0].vertices[:, 1] * OSC.sigma_x
    assert outline.size < 3100 < ds.sizes["time"] / 100
    np.testing.assert_allclose([outline.min(), outline.max()], [ds.x.min(), ds.x.max()])


def test_labels_from_the_data_stay_text():
    text = r"$\nonsense{$"
    ds = redxr.sweep(
        lambda kind: redxr.simulate(OSC, FIELD, particles=40, seed=1), kind=[text, "b"]
    )
    assert f"kind = {text}" in [
        t.get_text() for t in ds.red.plot.histogram()[0].axes.get_legend().texts
    ]
    plt.savefig(io.BytesIO(), dpi=20)
    summary(ds, text).savefig(io.BytesIO(), dpi=20)


@pytest.mark.parametrize(
    ("system", "arguments", "panels"),
    [
        (OSC, {}, 2),
        (OSC, {"sample_every": 1e-15}, 5),
        (OSC, {"sample_every": 1e-15, "variables": "field", "duration": 1e-14}, 2),
        (oscillator(damping=False, dimensions=3), {"particles": 50, "sample_every": 1e-12}, 4),
        (
            oscillator(redxr.Modulation(depth=0.01, omega=2 * OMEGA)),
            {"particles": 50, "times": [0, 1e-14]},
            5,
        ),
    ],
)
def test_the_summary_suits_the_run(system, arguments, panels):
    assert (
        len(summary(redxr.simulate(system, redxr.VacuumField(), seed=1, **arguments)).axes)
        == panels
    )
