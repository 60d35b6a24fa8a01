import pandas as pd
import pytest

import fertjax as fj
from fertjax.runtime.clients import local_client


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_both_models_give_the_same_results_on_a_cluster():
    women = fj.example("women")

    def results(**where):
        options = {"by": "country", "weights": "weight", **where}
        fit = fj.fit_progression(women, "age", frailty="cluster", **options)
        posterior = fj.sample_zipcp(women, "age", chains=1, draws=50, warmup=50, **options)
        return fit.params, fit.fits, posterior.draws

    with local_client(2) as client:
        params, fits, draws = results(client=client)
    local = results()
    pd.testing.assert_frame_equal(params, local[0], rtol=1e-9)
    pd.testing.assert_frame_equal(fits, local[1], rtol=1e-9)
    pd.testing.assert_frame_equal(draws, local[2], check_exact=True)
