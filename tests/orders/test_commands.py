import pandas as pd
import pytest

import fertjax as fj


@pytest.fixture
def folder(tmp_path, monkeypatch, north, by_order):
    monkeypatch.chdir(tmp_path)
    north.to_csv("rates.csv", index=False)
    by_order.to_csv("orders.csv", index=False)
    return tmp_path


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--no-history", {"history": False}),
        ("--method pierrard --retrained", {"method": "pierrard", "retrained": True}),
    ],
)
def test_the_command_writes_what_the_function_returns(cli, folder, north, flags, options):
    code, out, _ = cli(*f"orders rates.csv --out t.csv --rates-out r.parquet {flags}".split())
    split = fj.split_orders(north, **options)
    assert (code, out) == (0, "")
    assert pd.read_csv("t.csv")["tfr"].to_numpy() == pytest.approx(split.totals["tfr"], abs=1e-5)
    assert fj.read_rates("r.parquet")["rate"].sum() == pytest.approx(split.rates["rate"].sum())


def test_a_summary_and_a_plot(cli, folder):
    code, out, _ = cli("orders", "rates.csv", "--plot", "p.svg", "--observed", "orders.csv")
    assert code == 0
    assert "64 schedules" in out
    assert "Observed" in (folder / "p.svg").read_text()


def test_a_trained_model_is_saved_and_used(cli, folder):
    code, out, _ = cli("train-orders", "orders.csv", "--method", "pierrard", "--out", "m.json")
    assert (code, out) == (0, f"{fj.load_order_model('m.json')}\n")
    code, out, _ = cli("orders", "rates.csv", "--model", "m.json")
    assert (code, "method pierrard" in out) == (0, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("orders rates.csv --model rates.csv", "not JSON"),
        ("orders rates.csv --observed orders.csv", "Give --plot"),
        ("train-orders orders.csv --out m.pkl", "must end in .json"),
        ("train-orders orders.csv --out absent/m.json", "Cannot write"),
        ("train-orders rates.csv --out m.json", "needs rates by birth order"),
    ],
)
def test_mistakes_exit_with_one_message(cli, folder, line, message):
    code, _, err = cli(*line.split())
    assert code == 2
    assert message in err
