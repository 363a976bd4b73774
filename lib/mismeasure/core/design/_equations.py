"""The weighted regression that a design-based estimate solves."""

import numpy as np

from .._types import Array
from ..likelihoods._links import LINKS, Link, RowTerms

# A float overflows just beyond exp(709).
_HIGHEST_LOG_RISK = 700


def _poisson_terms(predictor: Array, outcome: Array) -> RowTerms:
    """l = y eta - p, with p = exp(eta). So l' = y - p and -l'' = p."""
    risk = np.exp(np.minimum(predictor, _HIGHEST_LOG_RISK))
    return outcome * predictor - risk, outcome - risk, risk


def estimating_link(link: Link) -> Link:
    """The link whose score gives the estimating equations: that of the binomial, but for the log.

    The log-binomial score divides by 1 - p, so a few subjects with risks near 1 rule it, and its
    maximum is often on the edge, where no sandwich holds. Poisson's score, sum w x (y - p), is
    unbiased for the same risk ratios and has neither fault (Zou, 2004).
    """
    if link.name == LINKS["log"].name:
        return link._replace(closed_form=_poisson_terms)
    return link
