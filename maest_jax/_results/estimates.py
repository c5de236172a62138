"""What a univariate and a vector result have in common."""

import abc
from collections.abc import Callable

import jax
import numpy as np

from .._estimators.result import CRITERIA, Fit
from .._reports.summary import Summary


class Estimates(abc.ABC):
    """A fit's fields as NumPy attributes, and a summary that a notebook shows."""

    def _expose(self, rows: Fit, arrange: Callable[[np.ndarray], np.ndarray]) -> None:
        """`arrange` gives a field the shape that the user is to see."""
        fit = jax.tree.map(arrange, rows)
        self.mean, self.sigma2, self.status, self.ok = fit.mean, fit.sigma2, fit.status, fit.ok
        self.cov, self.stderr, self.cov_ok = fit.cov, fit.stderr, fit.cov_ok
        self.loglik, self.n_obs, self.ar_order = fit.loglik, fit.n_obs, fit.ar_order
        criteria = [getattr(rows, name) for name in CRITERIA]
        self.aic, self.aicc, self.bic = jax.tree.map(arrange, criteria)

    @abc.abstractmethod
    def summary(self) -> Summary: ...

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
