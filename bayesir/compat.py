"""The differences between the supported versions of PyMC, PyTensor and ArviZ. Each is imported only when needed."""

from typing import Any


def with_gradient(op: Any) -> Any:
    """Class decorator for an Op that defines `pullback`, which PyTensor 2 calls `L_op`."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op.L_op = op.pullback
    return op
