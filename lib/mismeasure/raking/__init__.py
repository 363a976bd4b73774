"""Weighting a subsample, made precise by everyone's proxies: Breslow and others (2009)."""

from ..core.design._raking import RakingResult
from ._fit import fit_raking

__all__ = ["RakingResult", "fit_raking"]
