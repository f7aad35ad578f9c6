"""Curves to draw over a posterior: its prior, and other estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from censoro.lifetimes import Lifetime
from censoro.posterior.curves import base_log_survival
from censoro.priors import DirichletPrior

if TYPE_CHECKING:
    import pandas as pd

PRIOR_DRAWS = 4000


def prior_curve(prior: DirichletPrior, times: np.ndarray, start: float) -> pd.Series:
    """The base's S(times | T > start), averaged over the priors of its parameters."""
    import pandas as pd

    with jax.enable_x64(True):
        values = {
            name: np.asarray(law.sample(jax.random.key(i), (PRIOR_DRAWS,)))
            for i, (name, law) in enumerate(prior._hyperpriors.items())
        }
    logs = base_log_survival(prior._given(values)[0], np.append(start, np.maximum(times, start)))
    with np.errstate(invalid="ignore"):  # a base that has ended by the start
        survival = np.where(times > start, np.nan_to_num(np.exp(logs[:, 1:] - logs[:, :1])), 1.0)
    return pd.Series(survival.mean(0), times)


def other_curve(other: Any, times: np.ndarray, start: float) -> tuple[pd.Series, dict[str, Any]]:
    """The curve of a lifetime, a result or a series by time, and the style to draw it in."""
    import pandas as pd

    if isinstance(other, pd.Series):
        steps = other.sort_index()
        level = steps[steps.index <= start].iloc[-1:].prod() if start else 1.0
        later = steps[steps.index > start] / level
        return pd.concat([pd.Series([1.0], [start]), later]), {"drawstyle": "steps-post"}
    if isinstance(other, Lifetime):
        with jax.enable_x64(True):
            logs = np.asarray(other.log_survival(np.append(start, np.maximum(times, start))))
        return pd.Series(np.exp(logs[1:] - logs[0]), times), {}
    if not hasattr(other, "survival"):
        raise ValueError(
            "An overlay is a lifetime, a posterior, or a pandas Series of S indexed by time, not "
            f"a {type(other).__name__}."
        )
    return other.survival(times, given=start)["estimate"], {}
