"""An electron on a spring beside mirrors, and electrons through a double slit."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.core.units import ELECTRON_MASS, ELEMENTARY_CHARGE, LIGHT_SPEED
from redxr.ensemble.simulate import simulate
from redxr.ensemble.sweep import sweep
from redxr.fields.mirrors import Cavity, FlatMirrors, Mirror
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.fields.slits.description import Slits
from redxr.plotting.styles import QUANTUM, band, legend
from redxr.studies.findings import Study
from redxr.studies.quantum.common import OMEGA, QUANTUM_OF_ENERGY, band_tails, panel
from redxr.systems.beam.system import Beam
from redxr.systems.oscillator.system import Oscillator

# A real electron on a spring, beside a mirror and between two.
_ELECTRON = Oscillator(mass=ELECTRON_MASS)
_LENGTH = LIGHT_SPEED / OMEGA  # 1/k
_NORMALS = {"parallel": "z", "normal": "x"}  # the electron moves along x
_DISTANCES = (0.5, 1, 1.5, 2, 3, 4, 5)  # the distances kz that are drawn
_TABULATED_DISTANCE = 0.5  # the one that is also tabulated
_TIMES = np.arange(40) / 2  # in decay times of the energy; τ_int is 28 of them

# The double slit of Bach, Pope, Liou and Batelaan, New J. Phys. 15, 033018 (2013).
_BEAM = Beam(energy=600 * ELEMENTARY_CHARGE)
_WIDTH = 62e-9  # m
_SEPARATION = 272e-9  # m


class MeasuredLine(NamedTuple):
    """A line's width and shift, each as a value and its standard error, in free linewidths."""

    width: tuple[float, float]
    shift: tuple[float, float]


def measured_line(ds: xr.Dataset, system: Oscillator) -> MeasuredLine:
    """Return the width and shift of the spectral line, measured from steady paths along one axis.

    The samples must be evenly spaced by less than π/shift. From one sample to the next, the
    envelope's correlation falls by the width and turns by the shift. Lags of one and two samples
    are compared, as the band's edges round it off at lag 0.
    """
    times = ds["time"].values
    envelope = ds["x"].values / system.sigma_x + 1j * ds["p"].values / system.sigma_p
    envelope *= np.exp(1j * system.omega0 * times)
    earlier = envelope[:, :-2].conj()
    near, far = ((later * earlier).sum(axis=1) for later in (envelope[:, 1:-1], envelope[:, 2:]))
    step = (times[1] - times[0]) * system.linewidth
    rate = -np.log(far.sum() / near.sum()) / step
    parts = (far / far.sum() - near / near.sum()) / step  # each particle's share of its error
    width, shift = (float(np.linalg.norm(part)) for part in (2 * parts.real, parts.imag))
    return MeasuredLine((2 * rate.real, width), (rate.imag, shift))


def steady_paths(
    system: Oscillator, boundary: FlatMirrors, particles: int, seed: int
) -> xr.Dataset:
    """Return paths along x for `measured_line`. Theory only chooses when they are sampled."""
    return simulate(
        system,
        VacuumField(n_modes=1000, boundary=boundary),
        particles=particles,
        seed=seed,
        initial="steady",
        times=_TIMES / theory.mirror_line(system, boundary).width[0],
    ).compute()


def _expected(boundary: FlatMirrors) -> tuple[float, float, float]:
    """Return the quantum energy in ħω₀, and the line's width and shift in free linewidths."""
    line = theory.mirror_line(_ELECTRON, boundary)
    return 0.5, line.purcell[0], line.shift[0] / _ELECTRON.linewidth


def _measure(study: Study, boundary: FlatMirrors, topic: str | None) -> list[tuple[float, float]]:
    """Return the energy, the width and the shift with their errors. A `topic` tabulates them."""
    ds = steady_paths(_ELECTRON, boundary, study.size(20_000 if topic else 2000), study.seed)
    energy = measured(ds.red.moments(), "energy", QUANTUM_OF_ENERGY)
    line = measured_line(ds, _ELECTRON)
    if topic:
        ground, width, shift = _expected(boundary)
        # With the damping of free space, the energy would follow the density of modes.
        study.find(topic, "⟨E⟩ / ħω₀", *energy, ground, -band_tails() / 2, without=width / 2)
        study.find(topic, "line's width / γ", *line.width, width, is_built_in=True)
        study.find(topic, "line's shift / γ", *line.shift, shift, is_built_in=True)
    return [energy, *line]


def purcell_effect(study: Study) -> None:
    """Test that mirrors, which change both the field and the damping, leave the energy alone."""
    study.state_conditions(
        "A real electron on a spring in one dimension, in its steady state beside perfect mirrors. "
        "The width and the shift are put into its equation of motion, from the Green function that "
        "also gives the quantum values. The energy is not: random waves and their images must "
        "balance that damping. Quantum: the ground state, Purcell's width and the images' shift."
    )
    axes = [
        panel(study, title, "distance kz", label)
        for title, label in (
            ("Energy beside a mirror", "⟨E⟩ / ħω₀"),
            ("Line's width beside a mirror (built in)", "width / γ"),
            ("Line's shift beside a mirror (built in)", "shift / γ"),
        )
    ]
    fine = np.linspace(0.45, 5.2, 80)
    for motion, normal in _NORMALS.items():
        found = [
            _measure(
                study,
                Mirror(distance=kz * _LENGTH, normal=normal),
                f"mirror, kz = {kz:g}, {motion}" if kz == _TABULATED_DISTANCE else None,
            )
            for kz in _DISTANCES
        ]
        curves = np.transpose(
            [_expected(Mirror(distance=kz * _LENGTH, normal=normal)) for kz in fine]
        )
        for index, ax in enumerate(axes):
            ax.plot(fine, curves[index], label="quantum", **QUANTUM)
            band(ax, _DISTANCES, np.transpose([each[index] for each in found]), f"{motion} motion")
        label = "with the damping of free space"
        axes[0].plot(fine, curves[1] / 2, color="gray", linewidth=0.8, label=label)
    for ax in axes:
        legend(ax)
    cavity = Cavity(gap=8 * _LENGTH, distance=2 * _LENGTH)
    _measure(study, cavity, "cavity, kd = 8, z = d/4, parallel")


def double_slit(study: Study) -> None:
    """Test whether the vacuum spreads the beam as diffraction does, and makes fringes."""
    study.state_conditions(
        "Point electrons of 600 eV, through slits 62 nm wide and 272 nm apart in a thin perfect "
        "conductor. They enter the middle 80% of a slit with no sideways momentum, and the field's "
        "kick is taken to first order, without image force or damping. Where none or all are "
        "counted, the error is one count. Quantum: Fraunhofer's pattern of a plane wave."
    )

    def run(open: str) -> xr.Dataset:
        field = VacuumField(boundary=Slits(width=_WIDTH, separation=_SEPARATION, open=open))
        return simulate(_BEAM, field, particles=study.size(100_000), seed=study.seed)

    ds = sweep(run, open=["left", "right", "both"]).compute()
    both = ds.sel(open="both")
    fringe = _BEAM.wavelength / _SEPARATION
    central = np.array([-0.5, 0.5]) * fringe
    lobe = np.array([-1, 1]) * _BEAM.wavelength / _WIDTH
    for topic, observable, part, edges in (
        ("one slit", "share within a tenth of the central lobe", ds.sel(open="left"), lobe / 10),
        ("double slit", "share in the central fringe", both, central),
        ("double slit", "share in the next fringe", both, central + fringe),
    ):
        _tabulate_share(study, topic, observable, part.red.screen(bins=edges), "density", edges)
    found = ds.red.interference(bins=central / 2)
    edges = central / 2
    _tabulate_share(
        study, "double slit", "P₁₂ − (P₁ + P₂) within ¼ fringe", found, "interference", edges
    )
    both.red.plot.screen(ax=panel(study, "Two slits make no fringes"))


def _tabulate_share(
    study: Study, topic: str, observable: str, found: xr.Dataset, name: str, edges: np.ndarray
) -> None:
    """Tabulate the share of the beam between two `edges`, from the density `name` in `found`."""
    one_bin = found.isel(angle=0)
    size = edges[1] - edges[0]
    study.find(topic, observable, *measured(one_bin, name, 1 / size), one_bin.quantum * size)
