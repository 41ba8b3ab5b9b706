"""The report of a fit, made from plain data so that it can be stored."""

from typing import Any

import pandas as pd

from .._report import Report


class FitSummary(Report):
    """Also has the attributes of copulae's summary: params, method, log_lik, nsample, results."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record
        self.method, self.nsample = record["method"], record["rows"]
        self.log_lik = record["log_lik"]
        self.results = {key: record[key] for key in ("converged", "iterations", "message")}
        table = pd.DataFrame(record["table"], index=record["labels"])
        self.params = table["estimate"].to_numpy()
        facts = {"method": self.method, "rows": self.nsample}
        if self.log_lik is not None:
            facts["quadrant log-likelihood"] = f"{self.log_lik:.6g} (mean; not for an AIC)"
        facts |= self.results
        facts["intervals"] = record["intervals"] or "not computed; call uncertainty()"
        super().__init__(f"{record['name']} Copula Fit Summary", facts, table)
