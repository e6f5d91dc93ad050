"""Plots and the HTML report."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesir.report.page import write_report as write_report


def __getattr__(name: str) -> Any:
    # On first use, so that a simulation's plot does not import the inference layer.
    if name != "write_report":
        raise AttributeError(f"module 'bayesir.report' has no attribute {name!r}")
    from bayesir.report.page import write_report

    return write_report
