import io

import numpy as np
import pandas as pd
import pytest

import fertjax as fj


@pytest.fixture
def path(north, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    north.to_csv("north.csv", index=False)
    return "north.csv"


def test_project_writes_every_table_and_a_plot(cli, path, north, tmp_path):
    tables = ["rates", "cohorts", "parities", "periods", "period_rates"]
    flags = [part for name in tables for part in (f"--{name.replace('_', '-')}-out", f"{name}.csv")]
    plot = ["--plot", "childless.png", "--plot-kind", "childlessness"]
    code, out, _ = cli("project", path, "--out", "totals.csv", *flags, *plot)
    assert (code, out) == (0, "")
    done = fj.project_cohorts(north)
    for name in ["totals", *tables]:
        written = pd.read_csv(f"{name}.csv").select_dtypes(float)
        np.testing.assert_allclose(written, getattr(done, name)[list(written)], atol=1e-9)
    assert (tmp_path / "childless.png").read_bytes().startswith(b"\x89PNG")
    assert cli("project", "period_rates.csv", "--method", "freeze")[0] == 0


@pytest.mark.parametrize(
    ("ratios", "first_births"),
    [
        (["0.9,0.8,0.4,0.3"], [0.9]),
        (["low=0.8,0.8,0.4,0.3", "high=0.9,0.8,0.4,0.3"], [0.8, 0.9]),
        (["2000=0.85,0.8,0.4,0.3", "2001=0.9,0.8,0.4,0.3"], [0.85]),
        (["ratios.csv"], [0.7]),
    ],
)
def test_ratios_on_the_command_line(cli, path, tmp_path, ratios, first_births):
    (tmp_path / "ratios.csv").write_text("scenario,pi0,pi1,pi2,pi3\nfew,0.7,0.8,0.4,0.3\n")
    _, out, _ = cli("project", path, *(f"--ratios={text}" for text in ratios), "--out", "-")
    totals = pd.read_csv(io.StringIO(out)).query("cohort == 2000 and order == 1")
    np.testing.assert_allclose(totals["total"], first_births)


def test_backtest_prints_and_writes(cli, path, north, tmp_path):
    flags = ["--methods", "trend,freeze", "--cut-ages", "28..30"]
    code, out, _ = cli("backtest", path, *flags, "--plot", "errors.svg")
    assert code == 0 and "ratio_to_trend" in out and " all " in out
    assert "freeze" in (tmp_path / "errors.svg").read_text()
    scores = pd.read_csv(io.StringIO(cli("backtest", path, *flags, "--out", "-")[1]))
    expected = fj.backtest(north, ["trend", "freeze"], cut_ages=[28, 29, 30])
    np.testing.assert_allclose(scores["error"], expected["error"])


def test_standardise_writes_and_draws(cli, path, north, tmp_path):
    plot = ["--plot", "chain.svg", "--plot-kind", "chain", "--plot-where", "cohort=1990"]
    _, out, _ = cli("standardise", path, "--reference", 1960, "--out", "-", *plot)
    expected = fj.standardise_cohorts(north, reference=1960).totals
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["chain"], expected["chain"])
    assert "cohort 1990" in (tmp_path / "chain.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["project", "--ratios", "1.2,0.8,0.4,0.3"], "between 0 and 1"),
        (["project", "--ratios", "0.9;0.8"], "Cannot read --ratios"),
        (["project", "--ratios", "1,1,1,1", "--ratios", "0,0,0,0"], "its own name"),
        (["project", "--tables", "norway"], "Cannot read the tables"),
        (["project", "--plot-kind", "pie"], "Choose from"),
        (["project", "--out", "a.csv", "--periods-out", "a.csv"], "same place"),
        (["backtest", "--cut-ages", "thirty"], "Cannot read --cut-ages"),
    ],
)
def test_mistakes_exit_with_a_message(cli, path, arguments, message):
    code, _, err = cli(arguments[0], path, *arguments[1:])
    assert code == 2 and message in err
