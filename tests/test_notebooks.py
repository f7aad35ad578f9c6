"""Every notebook runs from top to bottom, and finds what its text says."""

import pytest
from examples import NOTEBOOKS, notebook

pytestmark = pytest.mark.usefixtures("as_a_script")
FINDINGS = {
    "cosmesis": "posterior.converged and (band['upper'] > intervals['upper']).all()",
    "doubly_censored": "gap['estimate'].abs().max() < 0.01",
    "hierarchical": "posterior.converged and ranking.index[0] == 'hierarchical'",
    "incubation": "result.converged and difference['estimate'].item() > 0",
    "truncated_cohort": "(naive.survival(ages, given=816) > survival)['estimate'].all()",
}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_it_runs(name):
    assert eval(FINDINGS[name], notebook(name))
