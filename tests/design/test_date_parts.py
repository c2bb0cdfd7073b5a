"""Parts of dates against Python's calendar, for few distinct days and for many."""

from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from sscp_cli.design.dates import DAY, date_part
from sscp_cli.formats.arrow_columns import to_labels


@pytest.mark.parametrize("first", [-30, 20_000, 100_000])
@pytest.mark.parametrize("days", [70, 3000])
def test_the_first_and_last_instants_of_days(first, days):
    midnights = (first + np.random.default_rng(0).integers(days, size=400)) * DAY
    moments = np.concatenate([midnights, midnights - 1])
    dates = [datetime(1970, 1, 1) + timedelta(microseconds=int(at)) for at in moments]
    for part in ("year", "month", "day", "hour"):
        assert date_part(part, moments).tolist() == [getattr(day, part) for day in dates]
    assert date_part("weekday", moments).tolist() == [day.isoweekday() for day in dates]
    assert np.isnan(date_part("month", np.append(moments, np.nan))[-1])


@pytest.mark.parametrize("first", [date(999, 12, 30), date(1969, 12, 30), date(2024, 2, 27)])
def test_a_column_of_few_dates_has_their_iso_spelling_as_levels(first):
    days = [first + timedelta(offset) for offset in (5, 0, 5, 2, 1)]
    codes, levels = to_labels(pa.array([None, *days])[1:], ())
    assert [levels[code] for code in codes] == [day.isoformat() for day in days]
