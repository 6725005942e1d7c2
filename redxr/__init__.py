"""Random electrodynamics: a classical charge driven by the zero-point field.

>>> import redxr
>>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(n_modes=500), particles=100, seed=1)
>>> dict(ds.sizes)
{'particle': 100, 'time': 1}
"""

from importlib import import_module
from typing import Any

import lazy_loader
import wrapt

from redxr import dask_setting, old_modules

__version__ = "0.3.0"

# Names load on first use, so that `redxr --help` does not wait for xarray and Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


old_modules.install()


def _blank(name: str) -> Any:
    """Return an empty instance of a public class. Pickles call this, so its name must stay."""
    return object.__new__(__getattr__(name))


def _accessor(dataset: Any) -> Any:
    """Return `dataset.red`. The analyses are imported here, on first use, as they load slowly."""
    return import_module("redxr.accessor").RedAccessor(dataset)


def _extend_xarray(xarray: Any) -> None:
    """Give xarray's Datasets the accessor, and a notebook its display of them."""
    xarray.register_dataset_accessor("red")(_accessor)
    import_module("redxr.notebook").install(xarray)


wrapt.register_post_import_hook(dask_setting.keep_planning_off, "dask")
wrapt.register_post_import_hook(_extend_xarray, "xarray")
