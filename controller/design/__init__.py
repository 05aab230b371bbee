"""Offline design tools. The real-time path imports none of this."""

from controller.design.correction import Correction, impulses
from controller.design.estimation import Estimator, minimax

__all__ = ["Correction", "Estimator", "impulses", "minimax"]
