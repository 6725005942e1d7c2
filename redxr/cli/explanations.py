"""Notes on why a run's moments may differ from the references that are printed beside them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel

References = Mapping[str, Mapping[str, Any]]  # by the column, and then by the quantity

# JSON and CSV keep the column's released name, though the band is only one of its causes.
IN_THIS_FIELD = "finite band"
HEADINGS = {IN_THIS_FIELD: "this field"}


def explanations(
    runs: Sequence[RunData], references: Sequence[References], kurtosis_error: float
) -> list[str]:
    """Return a note for each cause that applies to any of the runs.

    `kurtosis_error` is the least standard error of the excess kurtosis, or NaN if there is none.
    """
    notes = []
    if any(IN_THIS_FIELD in each for each in references):
        notes.append(
            f"The column '{HEADINGS[IN_THIS_FIELD]}' is the classical theory's value in this run's "
            "own field. Its finite band and modes change the widths and the energy."
        )
    # A stationary state has a kurtosis. Any other reference is that of the sample's own time.
    stationary = [
        run
        for run, each in zip(runs, references, strict=True)
        if any("excess_kurtosis" in column for column in each.values())
    ]
    counts = [_few_modes(run.models[0], kurtosis_error) for run in stationary]
    if few := sorted({round(count) for count in counts if count}):
        number = f"{few[0]}" if len(few) == 1 else f"{few[0]} to {few[-1]}"
        notes.append(
            f"The number of modes shifts the excess kurtosis, as only about {number} of them lie "
            "within the resonance. That shift falls as 1/n_modes, and is no result of the theory."
        )
    if unsettled := sum(not _has_settled(run) for run in stationary):
        which = "This run is" if len(runs) == 1 else f"{unsettled:,} of {len(runs):,} runs are"
        notes.append(
            f"{which} too short for a steady state, or without the field or the damping that make "
            "one. A difference from the stationary state's values may have no other cause."
        )
    if any(run.models[0].parameters().get("omega0") == (0, "rad/s") for run in runs):
        notes.append(
            "Without a spring, ω₀ in the energy's unit is the cyclotron frequency, or else the "
            "well's own."
        )
    return notes


def _few_modes(model: AnyModel, kurtosis_error: float) -> float:
    """Return the number πγ/Δω of modes within the resonance, or 0 if their effect cannot show."""
    if not (model.field and model.settles and math.isfinite(model.integration_time)):
        return 0
    count = model.integration_time / model.transient_time
    shift = 1.5 * (model.field.power_scatter - 1) / count  # that of a spring; see physics.md
    return count if abs(shift) > kurtosis_error / 2 else 0


def _has_settled(run: RunData) -> bool:
    """Return True if the field and the damping have come to a balance by the run's last sample."""
    model = run.models[0]
    try:
        return model.settles and float(run.times.max()) >= model.system.resonances.settling_time(
            model
        )
    except ValueError:  # there is no steady state
        return False
