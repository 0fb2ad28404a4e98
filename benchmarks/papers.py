"""The fitted figures of docs/validation.md, beside the papers' or a baseline's."""

from benchmarks.measure import Row, deployed, require_real_data
from tests.support.firms import (
    GIVEN,
    ONE_FACTOR,
    SIMONS_FIRMS,
    TWO_FACTORS,
    TWO_FACTORS_FROM_2_AND_10,
)
from tests.support.markets import (
    BANK_RATES,
    PAPER_CIR,
    SIMONS_FIT,
    TREASURY_FIT,
    load_bonds,
    load_fama_bliss,
    load_h15,
)

VASICEK = ONE_FACTOR | {"lambda0": [0, -0.3337], "lambda1": [[0, 0], [0, 0]]}
SIMONS_RATES = (VASICEK, ONE_FACTOR, TWO_FACTORS, TWO_FACTORS_FROM_2_AND_10)
SIMONS_TABLES = (
    (0.98, 5, 14, 41, 46),
    (20.03, 135, 169, 246, 258),
    (0.22, 8, 9, 14, 15),
    (8.42, 175, 190, 227, 230),
)
"""By firm: Table 5's default probability in percent, and the spreads of Tables 6 and 7 in bp."""


def shown(figures):
    return ", ".join(f"{figure:.5g}" for figure in figures)


def beside(what, ours, source, theirs):
    return Row(what, shown(ours), f"{source}, {shown(theirs)}", ours[-1] / theirs[-1])


def errors(what, model):
    fit = model["fit"]
    ours = fit["rmse_bp"], fit["forecast_rmse_bp"]
    return beside(
        f"{what}: fitted, and one step ahead", ours, "the baseline", [fit["baseline_rmse_bp"]]
    )


def simon(api):
    for (name, (years, firm)), paper in zip(SIMONS_FIRMS.items(), SIMONS_TABLES, strict=True):
        curves = [api.curves(GIVEN | firm | {"rates": rates}, [years]) for rates in SIMONS_RATES]
        ours = [100 * curves[2]["physical_default_probability"][0]]
        yield beside(name, ours + [1e4 * one["spread"][0] for one in curves], "Simon", paper)


def rate_models(api):
    cir = api.calibrate(**PAPER_CIR)
    factors = [
        [f[name] for name in ("kappa", "theta", "sigma", "eta")]
        for f in cir["parameters"]["factors"]
    ]
    yield beside("`cir`", [*factors[0], *factors[1], cir["fit"]["log_likelihood"]], "Cruz", [15202])
    level, second = cir["fit"]["factor_correlations"]
    yield beside("Its correlations", [level["10Y"], second["slope"]], "Cruz", [0.98, -0.77])
    yield errors("`cir`, two factors", cir)
    yield errors("`cir`, three factors", api.calibrate(**PAPER_CIR, factor_count=3))
    var = {"kind": "gaussian_var", "yields": "fb"}
    observed = api.calibrate(**var, factor_tenors=["1M", 2, 10])
    yield errors("`gaussian_var`, observed", observed)
    yield errors("`gaussian_var`, latent", api.calibrate(**var, factor_count=3))
    for tenor in ("1M", "5Y"):
        data, model = (
            [own["mean"], own["deviation"], *(own["autocorrelations"][lag] for lag in ("1", "10"))]
            for own in observed["fit"]["yield_moments"][tenor].values()
        )
        yield beside(
            f"The {tenor} yield's mean, deviation and autocorrelations", model, "data", data
        )
    for name, instruments in (("GMM", {}), ("exact AR(1)", {"instrument_tenor": None})):
        model = api.calibrate(**SIMONS_FIT | {"factor_count": 1}, **instruments)
        rate = [model["parameters"]["short_rate"][own] for own in ("kappa", "theta", "sigma")]
        yield beside(f"`essentially_affine`, {name}", rate, "Simon", [0.2769, 0.0681, 0.0206])
        yield errors("The same", model)


def one_day(api):
    load_bonds(api, "us-2023-04-14", "us")
    yield beside(
        "`svensson` on Treasuries",
        [api.calibrate(**TREASURY_FIT)["fit"]["rmse_bp"]],
        "best known",
        [7.03],
    )
    fit = TREASURY_FIT | {"kind": "hazard", "name": None, "rates": "govt", "recovery": 0.4}
    for issuer in ("IBM", "ORCL", "DIS"):
        own = fit | {"bonds": {"issuer": issuer, "min_years": 0.5}}
        knots, flat = (
            api.calibrate(**own, knots=k)["fit"]["rmse_bp"] for k in ([2, 5, 10, 20], [])
        )
        yield beside(f"`hazard`, {issuer}", [knots], "constant", [flat])


def issuers(api):
    load_bonds(api, "banks", "banks")
    api.calibrate(**BANK_RATES)

    def fit(kind, issuer, is_callable, **more):
        bonds = {"issuer": issuer, "callable": is_callable}
        return api.calibrate(**{"kind": kind, "quotes": "banks", "bonds": bonds} | more)

    for issuer in ("JPM", "BAC"):
        yield errors(f"`duffee`, {issuer}", fit("duffee", issuer, False, rates="ust", name=issuer))
    calls = "callable_intensity", "JPM", True
    yield errors("Three stages", fit(*calls, credit="JPM"))
    yield errors("With call protection", fit(*calls, credit="JPM", call_protection=True))
    yield errors("Joint", fit(*calls, rates="ust"))
    yield errors("Joint, with call protection", fit(*calls, rates="ust", call_protection=True))
    yield errors("`make_whole_intensity`", fit("make_whole_intensity", "BAC", True, credit="BAC"))


def run():
    with deployed() as deployment:
        api = deployment.serve().api()
        yield from simon(api)
        require_real_data()
        load_h15(api)
        load_fama_bliss(api)
        for part in (rate_models, one_day, issuers):
            yield from part(api)
