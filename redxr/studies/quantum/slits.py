"""Electrons through the double slit of Bach et al."""

import numpy as np
import xarray as xr

from redxr.analysis.estimation import measured
from redxr.core.units import ELEMENTARY_CHARGE
from redxr.ensemble.simulate import simulate
from redxr.ensemble.sweep import sweep
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.fields.slits.description import Slits
from redxr.studies.findings import Study
from redxr.studies.quantum.common import panel
from redxr.systems.beam.system import Beam

_BEAM, _WIDTH, _SEPARATION = Beam(energy=600 * ELEMENTARY_CHARGE), 62e-9, 272e-9


def double_slit(study: Study) -> None:
    """Whether the vacuum spreads the beam as diffraction does, and makes fringes."""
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
    both, fringe = ds.sel(open="both"), _BEAM.wavelength / _SEPARATION
    central, lobe = np.array([-0.5, 0.5]) * fringe, np.array([-1, 1]) * _BEAM.wavelength / _WIDTH
    for topic, observable, part, edges in (
        ("one slit", "share within a tenth of the central lobe", ds.sel(open="left"), lobe / 10),
        ("double slit", "share in the central fringe", both, central),
        ("double slit", "share in the next fringe", both, central + fringe),
    ):
        _share(study, topic, observable, part.red.screen(bins=edges), "density", edges)
    found, edges = ds.red.interference(bins=central / 2), central / 2
    _share(study, "double slit", "P₁₂ − (P₁ + P₂) within ¼ fringe", found, "interference", edges)
    both.red.plot.screen(ax=panel(study, "Two slits make no fringes"))


def _share(
    study: Study, topic: str, observable: str, found: xr.Dataset, name: str, edges: np.ndarray
) -> None:
    one_bin, size = found.isel(angle=0), edges[1] - edges[0]
    study.find(topic, observable, *measured(one_bin, name, 1 / size), one_bin.quantum * size)
