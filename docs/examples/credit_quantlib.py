"""Price a basket on curves that QuantLib has bootstrapped. The quotes are made up."""

from typing import Any

import QuantLib as ql  # type: ignore[import-untyped]

from sibuya_ext import SibuyaCopula, credit, rates

TODAY = ql.Date(20, ql.March, 2024)
DAY_COUNT = ql.Actual365Fixed()
RECOVERY = 0.4
YEARS = [1, 3, 5, 7]
SWAP_RATES = [-0.002, 0.008, 0.017, 0.022]
CDS_SPREADS = {
    "Airline": [0.0180, 0.0230, 0.0270, 0.0285],
    "Bank": [0.0035, 0.0055, 0.0080, 0.0095],
    "Utility": [0.0020, 0.0035, 0.0050, 0.0060],
}


def bootstrap_interest() -> Any:
    index = ql.OvernightIndex("overnight", 0, ql.EURCurrency(), ql.NullCalendar(), DAY_COUNT)
    helpers = [
        ql.OISRateHelper(0, ql.Period(years, ql.Years), ql.makeQuoteHandle(rate), index)
        for years, rate in zip(YEARS, SWAP_RATES)
    ]
    curve = ql.PiecewiseLogLinearDiscount(TODAY, helpers, DAY_COUNT)
    curve.enableExtrapolation()
    return curve


def bootstrap_default(spreads: list[float], interest: Any) -> Any:
    dates = ql.NullCalendar(), ql.Quarterly, ql.Unadjusted, ql.DateGeneration.Forward, DAY_COUNT
    discount = ql.YieldTermStructureHandle(interest)
    helpers = [
        ql.SpreadCdsHelper(spread, ql.Period(years, ql.Years), 0, *dates, RECOVERY, discount)
        for years, spread in zip(YEARS, spreads)
    ]
    return ql.PiecewiseFlatHazardRate(TODAY, helpers, DAY_COUNT)


def market_curves() -> tuple[credit.DiscountCurve, dict[str, rates.Piecewise]]:
    """Both libraries hold rates flat between nodes, so the values at the nodes carry it all."""
    ql.Settings.instance().evaluationDate = TODAY
    interest = bootstrap_interest()
    discount = credit.DiscountCurve(
        interest.times(), [interest.discount(t) for t in interest.times()]
    )
    hazards = {}
    for name, spreads in CDS_SPREADS.items():
        curve = bootstrap_default(spreads, interest)
        survival = [curve.survivalProbability(t) for t in curve.times()]
        hazards[name] = credit.survival_curve(curve.times(), survival)
    return discount, hazards


def main() -> None:
    discount, hazards = market_curves()
    copula = SibuyaCopula(dim=3, mu=0.05, lam=0.05, jump=1.5)
    basket = credit.Basket(copula, list(hazards.values()), RECOVERY, discount)
    for n in (1, 2, 3):
        print(f"default {n} of 3, five years: {1e4 * basket.nth_to_default(n, 5).spread:6.1f} bp")


if __name__ == "__main__":
    main()
