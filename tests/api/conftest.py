from tests.support.reports import pool_counters  # noqa: F401
