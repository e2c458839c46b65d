"""The processes that do the computing, so that the event loop never does."""

from app.pool.child import allow, seconds_left
from app.pool.pool import LaneName, Pool
from app.pool.worker import WorkerDied

__all__ = ["LaneName", "Pool", "WorkerDied", "allow", "seconds_left"]
