"""What a beam adds to the shared pictures."""

from contextlib import suppress
from functools import partial

import numpy as np

from redxr.analysis.beam import screen as screens
from redxr.analysis.beam.vacuum_map import vacuum_map as map_of
from redxr.ensemble.contents import RunData, swept_dimensions
from redxr.plotting import densities
from redxr.plotting.artists import QUANTUM
from redxr.plotting.beam.screen import interference, screen
from redxr.plotting.beam.vacuum_map import vacuum_map
from redxr.plotting.own import Curve, Panel, SystemPictures
from redxr.plotting.runs import place_of
from redxr.systems.beam.system import slits_of
from redxr.theory.diffraction import slit_pattern


class BeamPictures(SystemPictures):
    """The screen, and the field that the beam has crossed."""

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        if var != "p":
            return []
        beam, slits = run.models[0].system, slits_of(run.models[0].field)
        pattern = slit_pattern(beam, slits, values / beam.momentum) / beam.momentum
        return [Curve(pattern, "quantum", QUANTUM)]

    def summary(self, data: RunData) -> list[Panel]:
        swept, data = swept_dimensions(data.ds), data.at_last_time()
        line = data.select(**dict.fromkeys(swept[1:], -1))
        step = -(-data.ds.sizes[swept[0]] // 10) if swept else 1
        line = line.select(**dict.fromkeys(swept[:1], slice(None, None, step)))
        last = data.select(**dict.fromkeys(swept, -1))
        place, panels = place_of(data.ds, swept[1:]), list[Panel]()
        # Each lazy analysis refuses at once what it cannot do, and that panel is left out.
        with suppress(ValueError):
            screens.screen(line)
            panels.append((place + "far field", partial(screen, line)))
            panels.append((place + "the kicks, enlarged", partial(densities.histogram, line, "p")))
            screens.interference(line)
            panels.append((place + "what the second slit changes", partial(interference, line)))
        with suppress(ValueError):
            map_of(last)
            panels.append((place_of(data.ds, swept) + "the vacuum", partial(vacuum_map, last)))
        return panels
