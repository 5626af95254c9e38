"""The study file as typed, validated models."""

from postmatch.study.models import Data, Estimation, Matching, Report, Robustness, Study, Window

__all__ = ["Data", "Estimation", "Matching", "Report", "Robustness", "Study", "Window"]
