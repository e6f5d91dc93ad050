"""Declaring models, the model library, and what can be derived from a declaration."""

from bayesir.models.analysis import Analysis, analyze
from bayesir.models.declaration import Model
from bayesir.models.files import load_model

__all__ = ["Analysis", "Model", "analyze", "load_model"]
