"""A model's own call spread in place of a decision to exercise. Spreads and risk are to worst."""

import numpy as np

from app.core.instruments.bonds.periods import to_maturity
from app.core.instruments.bonds.provisions import provisions
from app.core.models.base import CallModel, Exposures
from app.core.models.stack import Alone
from app.core.numerics.arrays import Floats
from app.core.pricing.coupons import resolve
from app.core.pricing.exercise.base import CannotExercise
from app.core.pricing.exercise.worst import ToWorst
from app.core.pricing.payments import Models, Payments
from app.core.pricing.term_structure import series_diverges


class ByIntensity(ToWorst):
    style = "intensity"

    def model_prices(self, models: Models) -> Floats:
        model = models.stack.model if isinstance(models.stack, Alone) else None
        assert isinstance(model, CallModel)
        batch, rows, settlement = self._batch, np.arange(len(self._batch)), self._settlement
        resolved = resolve(batch, to_maturity(batch, rows, settlement), self._setting.day)
        payments = Payments.resolved(resolved, self._setting.today)
        payments = payments.projected(models.stack.default_free())
        exposures = model.exposures(
            batch, rows, provisions(batch, rows, settlement), self._setting.today
        )
        straight = payments.forward(model.log_discount(payments.times))
        called = payments.dirty_prices_at(straight + _call_logs(model, payments, exposures))
        prices = np.where(exposures.any, called, payments.dirty_prices(model))
        if model.exact() is not model and np.isnan(prices).any():
            raise CannotExercise(series_diverges(), np.isnan(prices))
        return prices


def _call_logs(model: CallModel, payments: Payments, exposures: Exposures) -> Floats:
    """By flow: what the call spread adds to its log discount factor from settlement.

    The model is asked once for each distinct pair of a day and a bond's exposures.
    """
    keys = np.nan_to_num(np.column_stack(exposures), nan=-1.0)
    _, examples, of_bond = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    days, owner = len(payments.times), payments.owner
    wanted = [of_bond[owner] * days + payments.paid, of_bond * days + payments.settled]
    pairs, place = np.unique(np.concatenate(wanted), return_inverse=True)
    logs = model.log_call_discount(
        payments.times[pairs % days], exposures.take(examples[pairs // days])
    )
    at_payment, at_settlement = np.split(logs[place], [len(owner)])
    return np.asarray(at_payment - at_settlement[owner])
