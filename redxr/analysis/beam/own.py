"""What a beam adds to the shared tables."""

from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from redxr.analysis.moments import moments
from redxr.analysis.own import Headline, SystemAnalyses
from redxr.ensemble.contents import RunData
from redxr.systems.beam.system import Beam, slits_of


class BeamAnalyses(SystemAnalyses):
    """The deflection, beside the angles of the quantum pattern."""

    def headline(self, data: RunData) -> Headline | None:
        if not {"x", "p"} <= set(data.ds.data_vars):
            return None
        found = moments(data.at_last_time())
        microradian = data.parameter(lambda model: 1e-6 * model.system.momentum)
        rows = {"mean_angle": "mean_p", "spread_of_angles": "sigma_p"}
        results = {
            name + end: (found[source + end] / microradian).assign_attrs(
                long_name=f"{name.replace('_', ' ')} (µrad)", units="µrad"
            )
            for name, source in rows.items()
            for end in ("", "_error")
        }
        title = "The beam at the last time"
        if len({(model.system, slits_of(model.field).width) for model in data.models}) == 1:
            model = data.models[0]
            angle = 1e6 * model.system.wavelength / slits_of(model.field).width
            title += f"; one slit's quantum pattern first vanishes at ±{angle:.4g} µrad"
        return Headline(title, xr.Dataset(results), {"mean_angle": 0.0})

    def size_parameters(self, names: Collection[str]) -> list[str]:
        # An oscillator's sweep may have a dimension "energy", but it also has "damping".
        is_beam = {"energy", "mass"} <= {*names} and "damping" not in names
        return ["energy", "mass"] if is_beam else []

    def system_from(self, parameters: Mapping[str, Any]) -> Beam:
        return Beam(**parameters)
