"""The two methods, from a checked study to a result with its warnings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core._errors import BoundaryWarning, ConvergenceWarning, InputError, listing
from ..core._notes import Note, NoteKind
from ..core._types import Array
from ..core.inference._assemble import assemble
from ..core.inference._divergence import SEPARATION
from ._analysis import Analysis, read_analysis
from ._conditional import NO_RISK, SEPARATED_SETS
from ._em import Peak, StoppingRule, climb
from ._gibbs import FEWEST_ESTIMATES, Chain, Schedule, combine, run_chain
from ._group import T, X, Y
from ._inputs import GROUPS, Inputs
from ._model import Sources
from ._moments import exposure_moments
from ._nuisance import covariate_labels, labelled, variance_label
from ._resampling import STANDARD_ERRORS, Resampling, refit
from ._results import MultiSourceResult

# The limit that Vehtari and others (2021) recommend, for the formula's terms.
_HIGHEST_RHAT = 1.01
# A looser one for the measurement model, whose own tails matter less.
_HIGHEST_NUISANCE_RHAT = 1.05
# The sampler needs only typical exposures from EM, to build the second stage's basis.
_ROUGH = StoppingRule(tolerance=1e-3, most_rounds=200)
# The summary gives rho as a whole percentage, and about this many draws are plenty for that.
_STATES_FOR_RHO = 100
# A fit that is quicker than this, in seconds, shows no progress bar.
_PROGRESS_DELAY = 2

FITS_LEFT_OUT = NoteKind(
    "draws or samples left out",
    BoundaryWarning,
    "In {failed:,} of {total:,} {what} the fit failed or an estimate was infinite. They are left "
    "out, so the standard errors may be too small.",
)
CHAINS_DISAGREE = NoteKind(
    "the chains disagree",
    ConvergenceWarning,
    "The chains disagree: R-hat is {worst:.3f} at worst, and above {limit} for {listed}. {advice}",
)
VARIANCE_ON_EDGE = NoteKind(
    "a variance is on its edge",
    BoundaryWarning,
    "The estimate of {listed} is at or near 0, the edge of its range.",
)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The arguments of `fit_multisource` that say how to compute. Each method reads its own."""

    seed: int
    progress: bool | None
    schedule: Schedule
    chains: int
    jobs: int
    standard_errors: str
    resamples: int
    restricted: bool

    @property
    def bar_options(self) -> dict[str, object]:
        """For tqdm, to which `disable=None` means a bar only on a terminal."""
        disable = None if self.progress is None else not self.progress
        return {"disable": disable, "delay": _PROGRESS_DELAY}


def gibbs(inputs: Inputs, tuning: Tuning) -> MultiSourceResult:
    """Section 4.2: draw T from its posterior, fit the formula to each draw, and combine by (5)."""
    groups = inputs.groups()
    rough_peaks = [climb(group, rule=_ROUGH) for group in groups]
    analysis = read_analysis(inputs, _empirical_bayes(inputs, groups, rough_peaks))
    chains = _run_chains(analysis, groups, tuning)
    combined = combine(chains)
    if combined.used.sum() < FEWEST_ESTIMATES:
        raise InputError(
            "The second-stage fit failed in every draw. Simplify the formula or, if there is no "
            "calibration, give one."
        )

    states = np.stack([chain.states for chain in chains])
    nuisance = labelled(inputs, np.concatenate(states))
    free = nuisance.columns[nuisance.max() > nuisance.min()]
    result = _result(
        analysis,
        states,
        covariance=combined.within + combined.between,
        diverged=combined.diverged,
        notes=_report_left_out(int(np.sum(~combined.used)), combined.used.size, "draws"),
        details={"Chains": f"{tuning.chains} of {tuning.schedule.draws:,} draws"},
        title="Multiple sources, by Gibbs sampling",
        converged=True,
        nuisance=nuisance.mean(),
        nuisance_bse=nuisance[free].std(),
        seed=tuning.seed,
        _coefficients=combined.estimate,
        _estimates=np.stack([chain.finite_estimates() for chain in chains]),
        _combined=combined,
    )
    return _with_mixing_judged(result, inputs)


def _run_chains(analysis: Analysis, groups: list[Sources], tuning: Tuning) -> list[Chain]:
    """Each chain has its own random stream, so the number of jobs does not change the result."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    model = analysis.model()
    shared = analysis.inputs.sharing(groups)
    streams = np.random.default_rng(tuning.seed).spawn(tuning.chains)
    with tqdm(
        total=tuning.chains * tuning.schedule.draws, unit="draw", **tuning.bar_options
    ) as bar:
        tasks = []
        for rng in streams:
            starts = [group.start(rng) for group in groups]
            tasks.append(
                delayed(run_chain)(groups, model, tuning.schedule, starts, rng, bar.update, shared)
            )
        # The compiled code releases the interpreter's lock, so threads use every core.
        return Parallel(n_jobs=tuning.jobs, require="sharedmem")(tasks)


def _with_mixing_judged(result: MultiSourceResult, inputs: Inputs) -> MultiSourceResult:
    """By R-hat: of the terms, and of the measurement model apart from its covariates' coefficients."""
    skipped = covariate_labels(inputs)
    nuisance = [label for label in result.nuisance_bse.index if label not in skipped]
    rhat = result._diagnose("rhat", result._finite_terms + nuisance)
    result = replace(result, details={**result.details, "Highest R-hat": f"{rhat.max():.3f}"})

    limits = np.where(rhat.index.isin(nuisance), _HIGHEST_NUISANCE_RHAT, _HIGHEST_RHAT)
    high = rhat[~(rhat <= limits)].sort_values(ascending=False)  # NaN counts as high
    if high.empty:
        return result
    advice = "Raise draws or thin."
    if not inputs.calibrated:
        advice = "Without a calibration they never will agree."
    note = CHAINS_DISAGREE.warn(
        terms=[name for name in high.index if name not in nuisance],
        parameters=tuple(high.index),
        listed=listing(high.index, most=3),
        worst=float(high.iloc[0]),
        limit=_HIGHEST_RHAT,
        advice=advice,
    )
    return replace(result, converged=False, notes=(*result.notes, note))


def em(inputs: Inputs, tuning: Tuning) -> MultiSourceResult:
    """Section 4.1: estimate Omega by EM, and fit the formula to the empirical Bayes exposures.

    The estimate is the paper's theta-hat(T-hat*). That fit's own covariance takes the exposures as
    known, so by default it gives way to one from resampling both stages.
    """
    groups = inputs.groups()
    peaks = [climb(group, restricted=tuning.restricted) for group in groups]
    exposures = _empirical_bayes(inputs, groups, peaks)
    analysis = read_analysis(inputs, exposures)
    fits = analysis.model().fit(exposures[None], np.zeros(len(analysis.terms)))
    diverged = fits.diverged[0]

    covariance = fits.covariances[0]
    notes: list[Note] = []
    resampling = STANDARD_ERRORS[tuning.standard_errors]
    if resampling is not None:
        covariance, notes = _resampled_covariance(resampling, analysis, peaks, diverged, tuning)

    # EM never quite reaches a variance of 0. That gets a warning of its own.
    reached = all(peak.converged or peak.on_edge.any() for peak in peaks)
    one_draw = np.array([[peak.state for peak in peaks]])
    llf = sum(group.log_likelihood(peak.state) for group, peak in zip(groups, peaks, strict=True))
    return _result(
        analysis,
        one_draw[None],
        covariance=covariance,
        diverged=diverged,
        notes=[*notes, *_report_edges(inputs, peaks)],
        details={"Standard errors": tuning.standard_errors},
        title="Multiple sources, by EM",
        converged=bool(fits.converged[0]) and reached,
        nuisance=labelled(inputs, one_draw).iloc[0].rename(None),
        seed=tuning.seed,
        measurement_llf=float(llf),
        _coefficients=fits.estimates[0],
        _estimates=fits.estimates[None],
        _combined=None,
    )


def _resampled_covariance(
    resampling: Resampling, analysis: Analysis, peaks: list[Peak], diverged: Array, tuning: Tuning
) -> tuple[Array, list[Note]]:
    from tqdm import tqdm

    rng = np.random.default_rng(tuning.seed)
    count, samples = resampling.samples(analysis.inputs, tuning.resamples, rng)
    refits = [
        refit(analysis, peaks, tuning.restricted, sample, diverged)
        for sample in tqdm(samples, total=count, unit="fit", **tuning.bar_options)
    ]
    estimates = [estimate for estimate in refits if estimate is not None]
    name = tuning.standard_errors
    if len(estimates) < FEWEST_ESTIMATES:
        raise InputError(f"Nearly every {name} sample failed. Simplify the models.")
    notes = _report_left_out(count - len(estimates), count, f"{name} samples")
    covariance = np.atleast_2d(np.cov(estimates, rowvar=False))
    return covariance * resampling.inflation(count), notes


def _report_edges(inputs: Inputs, peaks: list[Peak]) -> list[Note]:
    labels = tuple(
        variance_label(group, inputs.names.variables[variable])
        for group, peak in zip(GROUPS, peaks, strict=True)
        for variable, is_small in zip((T, X, Y), peak.on_edge, strict=True)
        if is_small
    )
    return [VARIANCE_ON_EDGE.warn(parameters=labels, listed=listing(labels))] if labels else []


def _report_left_out(failed: int, total: int, what: str) -> list[Note]:
    return [FITS_LEFT_OUT.warn(failed=failed, total=total, what=what)] if failed else []


def _empirical_bayes(inputs: Inputs, groups: list[Sources], peaks: list[Peak]) -> Array:
    """The paper's T-hat*: each subject's mean by equation (6a), at the estimates of EM."""
    states = np.array([[peak.state for peak in peaks]])
    means, _ = exposure_moments(groups, states, inputs.sharing(groups))
    return means


def _result(
    analysis: Analysis,
    states: Array,
    *,
    covariance: Array,
    diverged: Array,
    notes: list[Note],
    details: dict[str, str],
    **fields: Any,
) -> MultiSourceResult:
    """Add what every method reports to one method's own `notes`, `details` and other `fields`.

    `states` is (chains, draws, groups, 4, q + 3).
    """
    inputs = analysis.inputs
    details = inputs.details | details | {"Measurement model": inputs.description}
    shared = inputs.sharing(inputs.groups())
    if shared is not None:
        first_chain = states[0]
        step = max(len(first_chain) // _STATES_FOR_RHO, 1)
        rhos, _ = shared.correlations(first_chain[::step])
        details["Exposure's variance shared within sets"] = f"{rhos.clip(0, 1).mean():.0%}"

    assumed = [
        "the three sources' errors are independent",
        "sources are missing at random",
        "subjects are independent" if inputs.sets is None else "sets are independent",
    ]
    if inputs.calibrated:
        assumed.insert(0, f"'{inputs.names.reports[0]}' has the calibration given")
    return assemble(
        MultiSourceResult,
        analysis.search(),
        covariance,
        diverged,
        [*inputs.notes, *notes],
        cause=SEPARATION if inputs.sets is None else SEPARATED_SETS,
        advice='Use method="gibbs".',
        formula=inputs.formula,
        nobs=float(len(inputs.rows)),
        details=details,
        assumed=assumed,
        _term_map=analysis.term_map,
        _inputs=inputs,
        _states=states,
        _profile="The two stages have no joint likelihood. Use the Wald interval.",
        _risk=NO_RISK,
        **fields,
    )
