import io
import sys

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fertjax as fj
from tests.zipcp.brute_force import chance_of_children, indices, joint_table

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
WOMAN = {"age": 27, "x": 1}


@pytest.fixture(scope="module")
def points(posterior):
    """The draws that a prediction with draws=40 uses."""
    return posterior.draws.filter(like=":").to_numpy()[np.linspace(0, 3999, 40).astype(int)]


def test_equations_7_to_9_match_scipy(posterior, points):
    joint = np.mean([joint_table(point, 1, 27) for point in points], axis=0)
    counts = np.array([chance_of_children(point, 1, np.arange(41)) for point in points])

    def predicted(kind):
        table = posterior.predict(WOMAN, kind=kind, max_children=3, draws=40)
        assert table.probability.sum() == pytest.approx(1, abs=1e-12)
        return table

    children = predicted("children")
    np.testing.assert_allclose(children.probability[:3], counts.mean(axis=0)[:3])
    np.testing.assert_allclose(children.probability_low[:3], np.sort(counts, axis=0)[1, :3])
    np.testing.assert_allclose(children.probability_high[:3], np.sort(counts, axis=0)[-2, :3])
    assert children.children_open.tolist() == [False, False, False, True]
    ages = predicted("age_first_birth")
    assert ages.age_first_birth.tolist() == list(range(15, 50))
    np.testing.assert_allclose(ages.probability, joint.sum(axis=0) / joint.sum(), atol=1e-9)
    table = predicted("joint")[1:].pivot(
        index="children", columns="age_first_birth", values="probability"
    )
    np.testing.assert_allclose(table, [*joint[:2], joint[2:].sum(axis=0)], atol=1e-9)


@pytest.mark.parametrize("age", [15, 30, 49, 50])
def test_a_childless_womans_chance_comes_with_a_warning(posterior, points, age):
    with pytest.warns(fj.FertjaxWarning, match="absurd"):
        ours = posterior.predict({"age": age, "x": 1}, kind="childless", draws=40).probability[0]
    law = stats.poisson(np.exp([indices(point, 1)[2] for point in points]))
    assert ours == pytest.approx(np.mean(1 - law.sf(34) / law.sf(age - 16)), abs=1e-12)


def test_predictions_keep_each_woman(posterior):
    women = pd.DataFrame({"x": [1, np.nan, 1]}, index=["a", "b", "c"])
    table = posterior.predict(women, max_children=1)
    assert table.woman.tolist() == list("aabbcc")
    assert table.status[::2].tolist() == ["ok", "missing_covariate", "ok"]
    assert posterior.predict(max_children=1).x.tolist() == [-1, -1, 0, 0, 1, 1]
    with pytest.raises(fj.InputError, match="'age'"):
        posterior.predict(women, kind="joint")


def test_frequencies_of_a_model_that_is_true(women, posterior):
    shares = posterior.frequencies()
    np.testing.assert_allclose(shares.groupby("outcome")[["observed", "predicted"]].sum(), 1)
    assert shares.observed[0] == pytest.approx((women.children == 0).mean())
    assert (abs(shares.observed - shares.predicted) < 4 * np.sqrt(shares.predicted / 300)).all()


def test_lindley_tests(posterior):
    tests = posterior.test()
    assert tests.hypothesis.str.extract(r"\((\w+)")[0].tolist() == ["beta3", "delta"]
    delta = posterior.draws.filter(like="delta:")
    assert tests.statistic[1] == pytest.approx(
        delta.mean() @ np.linalg.inv(delta.cov()) @ delta.mean()
    )
    assert tests.p_value[0] < 0.001
    one = posterior.test("beta3:x").iloc[0]
    draws = posterior.draws["beta3:x"]
    assert one.p_value == pytest.approx((abs(draws - draws.mean()) >= abs(draws.mean())).mean())
    assert one.p_value == pytest.approx(one.p_chi2, abs=0.02)
    assert posterior.test(["x", "delta"]).df[0] == 5
    with pytest.raises(fj.InputError, match="beta1:z"):
        posterior.test("beta1:z")


def test_arviz_sees_the_same_draws(posterior):
    data = posterior.to_arviz()
    beta2 = data.posterior["beta2"].sel(beta2_term="x")
    np.testing.assert_array_equal(beta2.values.ravel(), posterior.draws["beta2:x"])
    assert float(arviz.ess(beta2.values)) == pytest.approx(posterior.params.ess[5], rel=0.02)
    assert not data.sample_stats["diverging"].any()


def test_without_arviz_the_message_names_the_extra(posterior, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"\[arviz\]"):
        posterior.to_arviz()


def test_plots_show_the_results(women, posterior):
    bars = posterior.plot().axes[0].patches
    assert bars[0].get_height() == pytest.approx((women.children == 0).mean())
    panels = posterior.plot("coefficients").axes
    np.testing.assert_allclose(panels[1].lines[1].get_xdata(), posterior.params["mean"][2:4])
    (panel,) = posterior.plot("traces", terms="delta:x").axes
    np.testing.assert_array_equal(panel.lines[3].get_ydata(), posterior.draws["delta:x"][3000:])


def test_the_command(cli, women, posterior, tmp_path):
    women.to_csv(tmp_path / "w.csv", index=False)
    (tmp_path / "new.csv").write_text("age,x\n27,1\n")
    start = ["zipcp", tmp_path / "w.csv", "--formula", "x"]
    files = ["--predict", tmp_path / "new.csv", "--predict-kind", "age_first_birth", "--test", "x"]
    for name in ("fits", "draws", "tests", "predictions"):
        files += [f"--{name}-out", tmp_path / f"{name}.csv"]
    plot = ["--plot", tmp_path / "p.svg", "--plot-kind", "coefficients"]
    code, out, _ = cli(*start, "--out", "-", *files, *plot)
    assert code == 0
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["mean"], posterior.params["mean"])
    expected = posterior.predict(WOMAN, kind="age_first_birth").probability
    np.testing.assert_allclose(pd.read_csv(tmp_path / "predictions.csv").probability, expected)
    assert len(pd.read_csv(tmp_path / "draws.csv")) == 4000
    assert pd.read_csv(tmp_path / "tests.csv").df[0] == 4
    assert (tmp_path / "p.svg").exists()
    code, _, err = cli(*start, "--formula", "beta9=1")
    assert code == 2
    assert "beta9" in err
