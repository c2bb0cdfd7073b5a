"""Parts of dates against Python's calendar, for few distinct days and for many."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from sscp_cli.design.dates import DAY, date_part


@pytest.mark.parametrize("first", [-30, 20_000, 100_000])
@pytest.mark.parametrize("days", [70, 3000])
def test_the_first_and_last_instants_of_days(first, days):
    midnights = (first + np.random.default_rng(0).integers(days, size=400)) * DAY
    moments = np.concatenate([midnights, midnights - 1])
    dates = [datetime(1970, 1, 1) + timedelta(microseconds=int(at)) for at in moments]
    for part in ("year", "month", "day", "hour"):
        assert date_part(part, moments).tolist() == [getattr(date, part) for date in dates]
    assert date_part("weekday", moments).tolist() == [date.isoweekday() for date in dates]
    assert np.isnan(date_part("month", np.append(moments, np.nan))[-1])
