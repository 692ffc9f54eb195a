"""Daily records: their monthly values, on which breaks are found, and the way back from a monthly result to days."""

from homog.days.gauges import gauge_changes, with_gauge_changes
from homog.days.means import daily_result
from homog.days.months import monthly_records

__all__ = ["daily_result", "gauge_changes", "monthly_records", "with_gauge_changes"]
