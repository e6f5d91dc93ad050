"""Declaring models, the model library, and what can be derived from a declaration."""

from bayesir.models.analysis.analyze import analyze
from bayesir.models.analysis.findings import Analysis
from bayesir.models.declaration import Model
from bayesir.models.files import load_model
from bayesir.models.groups.stratification import stratify

__all__ = ["Analysis", "Model", "analyze", "load_model", "stratify"]
