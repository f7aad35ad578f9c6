"""The default prior: its mass, its base, and the posteriors that it gives."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from cohorts import DAY, cohort
from inspections import inspection_data
from joint_runs import sample, survival
from numpyro import handlers
from scipy import optimize, stats

import censoro as cs
from censoro.priors.default_base import fit_weibull
from censoro.priors.default_grid import with_default_grid, working_weibull
from censoro.priors.default_mass import distinct_times, prior_events

TIMES = np.array([1.0, 2.0, 6.0])
MIXED = cs.SurvivalData(
    [0, 2, 3, 3, 5, 1, 4, 9],
    [2, 2, 7, None, 5, None, 4.001, 50],
    entry=[0, 1, 0, 2, 4, 1, 0, 0],
    weights=[2, 1, 3, 4, 1, 1, 2, 0],
)


def fitted(data, **options):
    return cs.DirichletPrior(**options)._fitted_to(data)[0]


def numbers(prior):
    return np.array(jax.tree.leaves(prior), float)


class TestMass:
    def test_exact_events_are_all_told_apart_and_give_the_worth_of_one(self):
        data = cs.SurvivalData.from_events(np.arange(1, 401), np.arange(400) % 4 == 0)
        assert (distinct_times(data), prior_events(data), fitted(data).mass) == (100, 1, 4)

    def test_events_on_a_lattice_count_about_one_to_a_period(self):
        right = np.repeat(np.arange(1, 25), 50)
        assert distinct_times(cs.SurvivalData(right - 1, right)) == pytest.approx(24, rel=0.7)
        assert fitted(cs.SurvivalData(right - 1, right)).mass == 2

    def test_wide_intervals_give_the_root_of_the_subjects(self):
        data = cs.simulate.current_status(cs.Exponential(1.0), 400, stats.uniform(0, 2), seed=0)
        assert fitted(data).mass == 20

    def test_a_few_shared_visits_bound_the_mass(self):
        few, many = (cs.SurvivalData(range(5), range(1, 6), weights=[n] * 5) for n in (3, 10**6))
        assert fitted(few).mass == pytest.approx(np.sqrt(5))
        assert fitted(many).mass <= np.sqrt(5) + 1e-9

    def test_a_fixed_base_of_ones_own_is_worth_the_root_of_the_subjects(self):
        assert fitted(cohort(0), base=cs.Exponential(1.0)).mass == 20
        assert fitted(cohort(0), base=cs.Exponential(dist.Gamma(1.0, 1.0))).mass == 1


class TestBase:
    def test_it_is_the_mode_of_a_plain_weibull_posterior(self):
        left, right, entry, weights = MIXED.left, MIXED.right, MIXED.entry, MIXED.weights
        ends = np.r_[left, right]
        finite = (ends > 0) & (ends < np.inf)
        centre = np.average(np.log(ends[finite]), weights=np.tile(weights, 2)[finite])

        def energy(x):
            law = stats.weibull_min(np.exp(x[1]), scale=np.exp(x[0]))
            chance = np.where(
                left == right, law.pdf(left + (left == 0)), law.sf(left) - law.sf(right)
            )
            rows = np.log(chance / law.sf(entry), where=weights > 0, out=np.zeros(len(left)))
            return ((x[0] - centre) / 2) ** 2 / 2 + x[1] ** 2 / 2 - weights @ rows

        tight = {"xatol": 1e-8, "fatol": 1e-12}
        mode = optimize.minimize(energy, [1.0, 0.0], method="Nelder-Mead", options=tight).x
        steps = 1e-3 * np.eye(2)
        hessian = [
            [
                sum(s * t * energy(mode + s * a + t * b) for s in (1, -1) for t in (1, -1))
                for a in steps
            ]
            for b in steps
        ]
        found = fit_weibull(MIXED)
        np.testing.assert_allclose(found.mode, mode, atol=1e-6)
        np.testing.assert_allclose(found.covariance, np.linalg.inv(hessian) * 4e-6, 1e-4)

    @pytest.mark.parametrize(
        ("shape", "scale", "entry"), [(0.1, 1e-9, 0), (60, 1e9, 0), (9, 1e3, 900)]
    )
    def test_it_finds_extreme_weibulls(self, shape, scale, entry):
        truth = cs.Weibull(scale, float(shape))
        data = cs.simulate.right_censored(truth, 5000, 1.1 * scale - entry, entry=entry, seed=0)
        found = fit_weibull(data)
        assert (
            np.abs(found.mode - np.log([scale, shape])) < 4 * found.covariance.diagonal() ** 0.5
        ).all()
        assert found.covariance[1, 1] < 0.05**2

    @pytest.mark.parametrize("entry", [0, 65, 2000, 1.7e9])
    def test_with_no_event_the_limit_is_near_the_rule_of_three(self, entry):
        data = cs.SurvivalData.from_events([entry + 5.0] * 900, [0] * 900, entry=entry)
        found = cs.exact_posterior(data, num_samples=4000).survival(entry + 5, given=entry).iloc[0]
        risk = stats.beta(2 / 3, 900 + 30 - 2 / 3)
        assert 1 - found["estimate"] == pytest.approx(risk.mean(), rel=1e-4)
        assert 1 - found["lower"] == pytest.approx(risk.ppf(0.975), rel=0.15)

    @pytest.mark.parametrize(
        ("data", "early", "last"),
        [
            (cs.SurvivalData.from_events([12, 12], [0, 1], weights=[80, 5]), 6, None),
            (cs.SurvivalData([0.0] * 900, [5.0] * 900), None, 5),
            (cs.SurvivalData(np.arange(20, 40), np.arange(20, 40)), 19.5, 39),
        ],
        ids=["tied", "no survivor", "steep"],
    )
    def test_the_prior_has_a_third_of_an_event_and_of_a_survivor(self, data, early, last):
        prior = fitted(data)
        law = stats.weibull_min(prior.base.shape, scale=prior.base.scale)
        assert early is None or prior.mass * law.cdf(early) == pytest.approx(1 / 3)
        assert last is None or prior.mass * law.sf(last) == pytest.approx(1 / 3)

    def test_a_coarse_grid_keeps_the_fitted_shape(self):
        data = cs.SurvivalData(np.arange(20, 80), np.arange(20, 80))
        shape = np.exp(fit_weibull(data).mode[1])
        assert fitted(data, grid=5).base.shape == shape
        assert fitted(data, grid=100).base.shape == fitted(data).base.shape < shape / 1.5

    @pytest.mark.thorough
    def test_the_parameters_are_those_of_the_weibull_model(self):
        data = cs.simulate.right_censored(cs.Weibull(3.0, 1.5), 500, stats.uniform(0, 6), seed=0)
        ours, theirs = cs.exact_posterior(data).parameters(), cs.mle(data, cs.Weibull).parameters()
        np.testing.assert_allclose(ours, theirs.loc[["scale", "shape"]], 0.03)


@pytest.mark.parametrize("fill", [fitted, cs.DirichletPrior()._with_defaults], ids=["fit", "model"])
class TestOneRule:
    def test_an_exact_time_is_a_very_narrow_interval(self, fill):
        exact, inspected = cohort(0), inspection_data(100)
        for others in ([], [inspected]):
            both = (cs.SurvivalData._joined([one, *others]) for one in (exact, cohort(1e-7)))
            np.testing.assert_allclose(*(numbers(fill(data)) for data in both), 1e-4)

    def test_order_and_weights_do_not_matter(self, fill):
        data = inspection_data(200)
        weights = np.arange(200) % 3
        rows = np.random.default_rng(0).permutation(np.repeat(np.arange(200), weights))
        folded = cs.SurvivalData(data.left, data.right, weights=weights)
        np.testing.assert_allclose(numbers(fill(folded)), numbers(fill(data._rows(rows))), 1e-9)


@pytest.mark.parametrize("use", [cs.fit, lambda data: cs.sample_curve("curve", None, data)])
def test_an_event_at_time_0_is_refused(use):
    with pytest.raises(cs.DataError, match="time 0.*row 1"):
        use(cs.SurvivalData.from_events([2, 0], [1, 1]))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("data", [cohort(0), cohort(1), inspection_data(100), MIXED], ids=len)
def test_traced_data_give_the_same_prior(data):
    def prior(data):
        model = handlers.substitute(cs.sample_curve, {"curve_scale": 1.0, "curve_shape": 1.0})
        model = handlers.substitute(model, {"curve": np.ones((2, 2))})
        return handlers.trace(model).get_trace("curve", None, data)["curve"]["fn"].prior

    np.testing.assert_allclose(numbers(jax.jit(prior)(data)), numbers(prior(data)), 1e-12)


class TestACensoredCohort:
    """A learnt base of mass sqrt(n) is off by over one sd here. See `test_influence.py`."""

    def assert_near_kaplan_meier(self, estimate, sd):
        expected = cs.kaplan_meier(cohort(0)).survival(TIMES)
        assert (np.abs(estimate - expected["estimate"]) < expected["sd"] / 4).all()
        np.testing.assert_allclose(sd, expected["sd"], 0.08)

    @pytest.mark.parametrize(
        ("width", "grid"),
        [(0, None), (DAY, None), (DAY, 100), pytest.param(0, 100, marks=pytest.mark.thorough)],
    )
    def test_fit(self, width, grid):
        table = cs.fit(cohort(width), cs.DirichletPrior(grid=grid), seed=0).survival(TIMES)
        self.assert_near_kaplan_meier(table["estimate"], table["sd"])

    @pytest.mark.thorough
    def test_exact_and_narrow_give_one_band(self):
        exact, narrow = (cs.fit(cohort(width), seed=0).band(TIMES) for width in (0, 1e-7))
        np.testing.assert_allclose(narrow, exact, atol=0.005)

    @pytest.mark.thorough
    @pytest.mark.usefixtures("x64")
    def test_sample_curve(self):
        def model(data):
            cs.observe("onset", cs.sample_curve("curve", None, data), data)

        draws = survival(sample(model, cohort(DAY), draws=1000), "curve", TIMES)
        self.assert_near_kaplan_meier(draws.mean((0, 1)), draws.std((0, 1)))


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_a_fitted_base_would_add_bias_where_covariates_are_not_centred():
    age = np.random.default_rng(0).normal(60, 10, 200)
    truth = cs.ProportionalHazards(cs.Exponential(1.0), 0.05 * (age - 60))
    data = cs.simulate.interval_censored(truth, 200, gap=stats.expon(scale=0.4), visits=10, seed=1)

    def model(prior):
        effect = numpyro.sample("effect", dist.Normal(0, 0.2))
        cs.observe(
            "onset",
            cs.ProportionalHazards(cs.sample_curve("curve", prior, data), effect * age),
            data,
        )

    expected, sd, *_ = cs.cox(data, {"age": age}, "age").coefficients.loc["age"]
    learnt, fixed = (
        sample(model, prior, draws=500).draws["effect"].mean()
        for prior in (cs.DirichletPrior(grid=20), fitted(data, grid=20))
    )
    assert abs(fixed - expected) > abs(learnt - expected) + 1.5 * sd


def test_under_cutoffs_the_prior_is_worth_as_much_among_those_who_can_be_seen():
    """The Weibull of these rows has next to no chance of an event by the last cutoff."""
    table = cs.datasets.load("transfusion")
    data = cs.SurvivalData(table["time"], table["time"], cutoff=table["cutoff"])
    prior, _ = cs.DirichletPrior()._fitted_to(data)
    early, seen = prior.mass * (
        1 - np.asarray(prior.base.survival(np.array([np.sort(data.right)[1], 8])))
    )
    assert seen == pytest.approx(2)
    assert 1 / 3 <= early < 0.4


def test_the_working_weibull_of_a_cause_allows_for_cutoffs():
    """With equal shapes the time to any event is Weibull too, so the unseen are counted rightly."""
    risks = cs.CompetingRisks({"a": cs.Weibull(3.0, 1.5), "b": cs.Weibull(5.0, 1.5)})
    cutoff = np.random.default_rng(0).uniform(1, 12, 4000)
    data = cs.simulate.interval_censored(risks, 4000, gap=0.5, visits=30, cutoff=cutoff, seed=1)
    found = [np.exp(working_weibull(data, cause).mode) for cause in (0, 1)]
    np.testing.assert_allclose(found, [[3, 1.5], [5, 1.5]], 0.06)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("events", [0, 1, 3])
def test_a_cause_with_next_to_no_events_leaves_its_early_incidence_open(events):
    """The cells up to half way have a third of an event, as under the Dirichlet process."""
    right = np.r_[np.linspace(1, 8, 60), np.full(events + 1, 8.0)]
    data = cs.SurvivalData(right - 1, right, cause=["a"] * 60 + ["b"] * (events + 1))[:-1]
    prior = with_default_grid(cs.DirichletPrior(), data, 1, working_weibull(data, 1))
    assert len(prior.grid) == 4
    assert prior.grid[1] == pytest.approx(4, abs=0.1)
    assert 1 / 3 < prior.mass * (1 - prior.base.survival(prior.grid[1])) < 1
