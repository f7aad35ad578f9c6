"""A posterior predictive check for censored and truncated data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpyro.infer import MCMC

from censoro.arguments import checked_level, checked_seed, checked_times
from censoro.data import CensoredOriginData, SurvivalData, coverage
from censoro.data.grouping import code_rows
from censoro.errors import ModelError
from censoro.results.export.model import observed_rows
from censoro.results.rows import RowDraws
from censoro.results.sampled import Sampled
from censoro.summaries.tables import pooled, stack_groups, summarise, with_probability

if TYPE_CHECKING:
    import pandas as pd


def predictive_check(
    result: Any,
    times: Any = None,
    level: float = 0.95,
    *,
    by: Any = None,
    site: str | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Compare the share of subjects who outlive each time with that in replicated data.

    At each draw every censored time is completed within its own interval, and every subject is
    replicated from its own entry, cutoff and covariates (Gelman et al. 2005). So neither the
    inspection times nor the censoring times need a model, and what was not seen cannot count as
    misfit.

    Args:
        result: A `Posterior` from `fit`, a `Regression`, or a finished `MCMC` under any kernel.
        times: By default, the deciles of the data's ends.
        level: Of the replicates' interval.
        by: A column with each row's group, to check each group apart.
        site: The name of the `observe` statement, if the model has several.
        seed: Of the completions and the replicates.

    Returns:
        By time, the replicates' `estimate`, `sd`, `lower` and `upper`; the mean `observed` share;
        and the `probability` that a replicate's is larger. Near 0 or 1, that shows misfit.

    Example:
        >>> data = cs.SurvivalData.from_events([2, 3, 5, 8], [1, 1, 0, 1])
        >>> posterior = cs.exact_posterior(data, cs.DirichletPrior(cs.Exponential(0.2), 1.0))
        >>> cs.predictive_check(posterior, 4)[["observed", "estimate", "probability"]].round(1)
              observed  estimate  probability
        time
        4.0        0.5       0.5          0.5
    """
    rows, level = _rows_of(result, site), checked_level(level)
    if isinstance(rows.data, CensoredOriginData):
        raise ModelError("predictive_check does not cover data with a censored origin.")
    times = coverage.typical_times(rows.data) if times is None else checked_times(times)
    given, row = rows.given or (rows.data, np.arange(len(rows.data)))
    labels, group = ([None], np.zeros(len(given), int)) if by is None else code_rows(given, by)
    recorded = rows.data._as_recorded(times)
    shares = rows.surviving(recorded, group[row], checked_seed(seed))
    tables = [
        with_probability(
            summarise(again, times, "time", level).assign(observed=pooled(seen).mean(0)),
            again - seen,
        )
        for seen, again in shares.transpose(3, 2, 0, 1, 4)
    ]
    return tables[0] if by is None else stack_groups(labels, tables)


def _rows_of(result: Any, site: str | None) -> RowDraws:
    if not isinstance(result, MCMC):
        if isinstance(result, SurvivalData | CensoredOriginData) or not hasattr(result, "_rows"):
            raise ModelError(
                "predictive_check takes a Posterior, a Regression or a finished MCMC, not a "
                f"{type(result).__name__}."
            )
        return result._rows()
    observed = observed_rows(Sampled.from_mcmc(result))
    if site is None and len(observed) == 1:
        [site] = observed
    if site not in observed:
        raise ModelError(f"site must name one of the model's observe statements: {list(observed)}.")
    return observed[site]
