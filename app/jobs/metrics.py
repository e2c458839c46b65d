"""The Prometheus metrics of jobs. Counters tell of this process; the gauge tells of the whole store."""

from prometheus_client import Counter, Gauge

JOBS = Gauge("pricebound_jobs", "Jobs in the store.", ["status"])
SUBMITTED = Counter("pricebound_jobs_submitted_total", "Jobs accepted.", ["kind"])
ITEMS = Counter("pricebound_job_items_total", "Points or rows computed and stored.", ["kind", "outcome"])
TAKEOVERS = Counter("pricebound_job_takeovers_total", "Pieces queued again because their process went silent.")
STORE_FAILURES = Counter("pricebound_job_store_failures_total", "Transactions that met an unavailable or full store.")
