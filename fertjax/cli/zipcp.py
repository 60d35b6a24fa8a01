"""`fertjax zipcp`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from fertjax.cli._outputs import output_flag
from fertjax.cli._running import RunFlags
from fertjax.cli._sources import WomenSource
from fertjax.cli._surveys import (
    ByFlag,
    SurveyOutputs,
    column_flag,
    read_covariates,
    read_needed,
    split_formulas,
)
from fertjax.runtime.arguments import one_of
from fertjax.runtime.errors import InputError


def _output_option(text: str, metavar: str) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Output")


@dataclass(frozen=True)
class ZipcpOutputs(SurveyOutputs):
    plot_kind: Annotated[str, _output_option("frequencies, coefficients or traces.", "KIND")] = (
        "frequencies"
    )
    fits_out: Annotated[str | None, output_flag("Write each group's diagnostics.")] = None
    draws_out: Annotated[str | None, output_flag("Write the draws.")] = None
    tests_out: Annotated[str | None, output_flag("Write the Lindley-type tests.")] = None
    test: Annotated[
        list[str] | None,
        _output_option("Test that these are zero, instead of the paper's two hypotheses.", "TERM"),
    ] = None
    predictions_out: Annotated[str | None, output_flag("Write predictive probabilities.")] = None
    predict: Annotated[
        str | None, _output_option("A CSV of women to predict for. By default, all kinds.", "FILE")
    ] = None
    predict_kind: Annotated[
        str, _output_option("children, age_first_birth, joint or childless.", "KIND")
    ] = "children"


def command(
    source: WomenSource,
    outputs: ZipcpOutputs,
    run: RunFlags,
    formula: Annotated[
        list[str] | None,
        typer.Option(
            help='Covariates, as in "age + residence". Repeat it as "beta3=1" to give a block '
            "(beta1, delta, beta2, beta3) its own.",
            metavar="TEXT",
        ),
    ] = None,
    chains: Annotated[int, typer.Option(help="How many chains.")] = 4,
    draws: Annotated[int, typer.Option(help="The draws kept from each chain.")] = 1000,
    warmup: Annotated[int, typer.Option(help="The steps that tune each chain.")] = 200,
    seed: Annotated[int, typer.Option(help="The same seed gives the same draws.")] = 0,
    prior_scale: Annotated[float, typer.Option(help="The sd of each coefficient's prior.")] = 1.0,
    weights: Annotated[str | None, column_flag("Survey weights, for a pseudo-posterior.")] = None,
    by: ByFlag = None,
    origin: Annotated[int, typer.Option(help="Earlier first births count as at this age.")] = 15,
    end_age: Annotated[int, typer.Option(help="The last age of a first birth.")] = 49,
    drop_impossible: Annotated[
        bool, typer.Option("--drop-impossible", help="Leave out women with impossible records.")
    ] = False,
    target_accept: Annotated[
        float | None, typer.Option(help="NUTS's acceptance rate. Raise it against divergences.")
    ] = None,
) -> None:
    """Sample the ZIP-CP model of the number of children and the age at first birth.

    Example:
        fertjax example women --out women.csv
        fertjax zipcp women.csv --formula "age + residence" --plot fit.png
    """
    from fertjax.zipcp.blocks import BLOCKS, PLOT_KINDS
    from fertjax.zipcp.predict import KINDS
    from fertjax.zipcp.sample import sample_zipcp

    outputs.check()
    one_of("--plot-kind", outputs.plot_kind, PLOT_KINDS)
    one_of("--predict-kind", outputs.predict_kind, KINDS)
    if outputs.predictions_out is None and (outputs.predict or outputs.predict_kind != "children"):
        raise InputError("--predict and --predict-kind need --predictions-out to write to.")
    if outputs.test and outputs.tests_out is None:
        raise InputError("--test needs --tests-out to write to; - is the screen.")
    chosen = None if outputs.predict is None else read_covariates(outputs.predict)
    common, named = split_formulas(formula)
    formulas = dict.fromkeys(BLOCKS, common or "1") | named
    women = read_needed(source, formulas.values(), [weights, *(by or [])])
    with run.keywords() as keywords:
        posterior = sample_zipcp(
            women,
            formulas,
            chains=chains,
            draws=draws,
            warmup=warmup,
            seed=seed,
            prior_scale=prior_scale,
            weights=weights,
            by=by,
            origin=origin,
            end_age=end_age,
            drop_impossible=drop_impossible,
            target_accept=target_accept,
            **keywords,
        )
    outputs.write(posterior, posterior.params, lambda: posterior.plot(outputs.plot_kind))
    outputs.write_others(
        fits_out=lambda: posterior.fits,
        draws_out=lambda: posterior.draws,
        tests_out=lambda: posterior.test(outputs.test or None),
        predictions_out=lambda: posterior.predict(chosen, kind=outputs.predict_kind),
    )
