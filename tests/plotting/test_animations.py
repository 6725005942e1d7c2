"""Each frame of an animation shows the samples of its time."""

import base64
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.animation import AbstractMovieWriter, FuncAnimation
from PIL import Image

from tests.support.pictures import (
    FS,
    SIGMA_X,
    UNITS,
    counted,
    growth,
    resolved,
    same,
    snapshot,
    suitable_for,
)

NM = 1e-9


class Reader(AbstractMovieWriter):
    """Keeps each frame's lines and text in place of its pixels."""

    def setup(self, fig, outfile, dpi=None):
        self.fig, self.frames = fig, []

    def grab_frame(self, **_):
        (ax,) = self.fig.axes
        lines = [np.array(line.get_data()) for line in ax.lines]
        self.frames.append((lines, ax.texts[0].get_text(), len(ax.get_children()), ax.axis()))

    def finish(self):
        pass


def frames_of(movie):
    assert isinstance(movie, FuncAnimation)
    movie.ax.set_axis_off()  # ticks take most of the time
    movie.save("unused", writer=(reader := Reader()))
    lines, texts, children, limits = zip(*reader.frames, strict=True)
    assert len(set(children)) == 1
    same(limits, [limits[-1]] * len(limits))
    return lines, texts, limits[0]


def test_the_cloud_has_the_first_particles_at_every_nth_time():
    ds = growth(2, 9)
    movie = ds.red.animate.phase_space(particles=30, frames=5, units="nm", theory=False)
    lines, texts, (left, right, *_) = frames_of(movie)
    assert texts == tuple(f"$t$ = {t} fs" for t in (20, 140, 260, 380, 500))
    shown = ds.isel(particle=slice(30), time=slice(None, None, 2), axis=0)
    same([dots for (dots,) in lines], np.stack([shown.x.T / NM, shown.p.T / UNITS["p"]], 1))
    assert left < shown.x.min() / NM < shown.x.max() / NM < right


@pytest.mark.parametrize("edges", [np.linspace(-3, 3, 7), np.array([-3, 0, 1, 3])])
def test_the_histogram_moves_under_a_theory_that_stays(edges):
    ds = growth(1, 9).isel(time=[0, 4, 8])
    lines, _, (*_, top) = frames_of(ds.red.animate.histogram(bins=edges * SIGMA_X))
    for (steps, theory), x in zip(lines, ds.x.values.T, strict=True):
        same(steps[1, : edges.size - 1], counted(x / SIGMA_X, edges))
        same(theory[1], np.exp(-(theory[0] ** 2) / 2) / (2 * np.pi) ** 0.5)
    assert top > lines[-1][0][1].max()


def test_the_frames_reach_the_last_time():
    assert frames_of(growth(1, 9).red.animate.histogram(frames=4))[1][-1] == "$t$ = 500 fs"


def test_the_orbit_has_a_trail_of_the_length_given():
    ds = resolved()
    path = ds.x.sel(particle=6).T.values / NM
    lines, _, (left, right, *_) = frames_of(
        ds.red.animate.orbit(6, trail="1 fs", frames=3, units="nm")
    )
    trail, head = lines[-1]
    same(trail, path[:, ds.time.values >= ds.time.values[-1] - FS])
    same(head, path[:, -1:])
    same(lines[0][0], path[:, :1])
    assert left < path[0].min() < path[0].max() < right


def test_it_saves_a_gif_and_shows_one_in_a_notebook(tmp_path):
    movie = suitable_for("orbit").red.animate.orbit(frames=3, fps=5)
    movie.save(tmp_path / "orbit.gif", dpi=30)
    with Image.open(tmp_path / "orbit.gif") as gif:
        assert (gif.format, gif.n_frames, gif.info["duration"]) == ("GIF", 3, 200)
    data = base64.b64decode(movie._repr_html_().split("base64,")[1].rstrip('">'))
    assert Image.open(io.BytesIO(data)).n_frames == 3
    assert not plt.get_fignums()
    with pytest.raises(FileNotFoundError, match="in no folder"):
        movie.save(tmp_path / "missing" / "orbit.gif")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: snapshot(1, 0.0).red.animate.phase_space(), "needs several times"),
        (lambda: growth(1, 9).red.animate.orbit(), "dimensions=2 or 3"),
        (lambda: growth(1, 9).red.animate.histogram(frames=1), "frames=1 will not do"),
        (lambda: growth(1, 9).red.animate.histogram(fps=120), "give at most 50"),
        (lambda: growth(1, 9).isel(particle=[]).red.animate.phase_space(), "is empty"),
        (lambda: growth(1, 9).red.animate.histogram(fps=0), "fps=0 is out of range"),
    ],
)
def test_what_cannot_be_animated_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert not plt.get_fignums()
