"""What can be asked of any fit about the outcomes that it did not see."""

from collections.abc import Iterable

from momentforest.core.cautions import Cautioned
from momentforest.core.errors import InputError
from momentforest.data.follow_up import FollowUp
from momentforest.moments.lost.attrition import Attrition, attrition
from momentforest.moments.lost.curves import SurvivalCurves, survival_curves
from momentforest.storage.saving import NotStored


class LostOutcomes(Cautioned):
    """The methods that forests, pooled fits and DML fits share. Each has a `_follow_up`."""

    def attrition(self) -> Attrition:
        """How the arms differ in the share of outcomes lost. The result has `tidy`, `bootstrap` and `bounds`.

        Rows count by their sampling weights and, where the arms' chances differ, by the inverse of those.
        """
        return attrition(self._followed())

    def survival_curves(self, times: Iterable[float] | None = None) -> SurvivalCurves:
        """Each arm's chance of surviving, adjusted for the columns and for censoring, in a fit of `Survival`.

        Parameters
        ----------
        times : list of float, optional
            By default 20, evenly spaced up to the horizon.
        """
        return survival_curves(self._followed(), times, self.cautions)

    def _followed(self) -> FollowUp:
        record = self._follow_up  # type: ignore[attr-defined]
        if isinstance(record, NotStored):
            raise InputError(
                "This fit lost no outcome and has no censored time, so its file kept no follow-up."
            )
        if not isinstance(record, FollowUp):
            raise InputError(
                "This needs a fit of Treatment, IRM or Survival; of a forest, ask the fit and not its "
                "`pooled`. If it is one of these but was saved by an earlier version, fit it again."
            )
        return record
