"""The verb `importance`: which series move a MIDAS model's forecasts over a backtest."""

import pandas as pd

from jaxnow.analysis.importance import lasso_table
from jaxnow.api.config.schema import ConfigLike
from jaxnow.api.study import Frames, PathArg, Study
from jaxnow.errors import InputError, suggest
from jaxnow.runs.run import Run


def importance(
    config: ConfigLike,
    model: str,
    *,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
    **engine: object,
) -> pd.DataFrame:
    """A lasso's coefficients for the predictive medians of the backtest that is in `out`.

    The regressors are the lags that each forecast saw. They and the medians are standardised, and
    a series' lags are summed. There is a row for each series, and a column for each target,
    horizon and position that has at least 15 forecasts. The arguments are those of `backtest`.
    """
    study = Study.open(config, out, data, data_dir, None, **engine)
    if model not in study.plan.models:
        raise InputError(f"There is no model '{model}'. {suggest(model, study.plan.models)}")
    forecasts = Run(study.folder.path).forecasts
    with study.engine() as started:
        return lasso_table(study.plan, started, model, forecasts)
