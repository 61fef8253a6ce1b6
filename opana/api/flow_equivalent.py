"""`opana.flow_equivalent`: several stations replaced by one with their throughput."""

from collections.abc import Iterable

from opana.api.inputs import Input, model_from
from opana.base.units import parse_count
from opana.model.model import Model
from opana.predictors.forecasting.flow_equivalent import CENTRE_NAME, with_flow_equivalent


def flow_equivalent(model: Input, stations: Iterable[str], *, name: str = CENTRE_NAME, jobs: int = 0) -> Model:
    """The model with these stations replaced by one load-dependent station that has their throughput.

    Its curve is worked out for the model's users, for `jobs` if that is more, and until it has levelled off.
    """
    chosen = [stations] if isinstance(stations, str) else list(stations)
    return with_flow_equivalent(model_from([model])[0], chosen, name, parse_count(jobs, "jobs"))
