"""The differences between the supported versions of PyMC, PyTensor and ArviZ. Each is imported only when needed."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

OpClass = TypeVar("OpClass", bound=type)


def with_gradient(op: OpClass) -> OpClass:
    """Class decorator for an Op that defines `pullback`, which PyTensor 2 calls `L_op`."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op.L_op = op.pullback  # type: ignore[attr-defined]
    return op


def arviz() -> ModuleType:
    """ArviZ, without the notice that 0.23 prints about its successor."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

    return arviz


def inference_data(tree: "xr.DataTree") -> Any:
    """An xarray DataTree as ArviZ holds fits: itself from ArviZ 1 on, and an InferenceData before."""
    az = arviz()
    if not az.__version__.startswith("0."):
        return tree
    data = az.InferenceData(attrs=tree.attrs, **{name: node.to_dataset() for name, node in tree.children.items()})
    data.add_groups = partial(_replace_groups, data)
    return data


def _replace_groups(data: Any, groups: Any = None, *arguments: Any, **options: Any) -> None:
    """As a DataTree does, let `pm.compute_log_likelihood` replace a group that is there already."""
    if "log_likelihood" in (groups or options) and "log_likelihood" in data.groups():
        del data.log_likelihood
    type(data).add_groups(data, groups, *arguments, **options)


def nutpie() -> ModuleType:
    # It imports ArviZ.
    arviz()
    import nutpie

    return nutpie


def nutpie_model(
    size: int, density: int, copy: int, context: int, initial_point: Callable[[int], "np.ndarray"]
) -> object:
    """A model for `nutpie.sample` from the addresses of C functions; its one variable, `z`, is the position."""
    nutpie()
    from nutpie.compile_pymc import CompiledPyMCModel

    known = {
        "compiled_logp_func": SimpleNamespace(address=density),
        "compiled_expand_func": SimpleNamespace(address=copy),
        "user_data": SimpleNamespace(ctypes=SimpleNamespace(data=context)),
        "initial_point_func": initial_point,
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
        "dims": {},
    }
    return CompiledPyMCModel(**{field.name: known.get(field.name) for field in fields(CompiledPyMCModel)})


def loo_weights(log_likelihood: "np.ndarray", efficiency: float) -> tuple["np.ndarray", "np.ndarray"]:
    """Normalised, Pareto-smoothed log weights that leave each observation out (observations, draws), and each k."""
    statistics = _array_statistics()
    # ArviZ 1 negates its argument, and 0.23 does not.
    return statistics.psislw(-log_likelihood if statistics is arviz() else log_likelihood, efficiency)


def _array_statistics() -> Any:
    if (az := arviz()).__version__.startswith("0."):
        return az
    from arviz_stats.base import array_stats

    return array_stats
