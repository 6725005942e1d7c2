"""What several test files need of the package, and no public name gives."""

from redxr.core.description import describe, restore
from redxr.ensemble import graph
from redxr.ensemble.dataset import RunData


def run_behind(ds):
    """The run that `simulate` planned: its problem, its particles and its integrator."""
    return graph.run_behind(ds)


def model_of(ds):
    """The system and the field of a run, with what `simulate` measured and chose for them."""
    return RunData(ds).models[0]


def as_archived(system):
    """The system as an archive gives it back, without the code of a user's forces."""
    return restore(describe(system))
