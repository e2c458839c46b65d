"""The kinds of job. A new one is a file here and a line below; its routes, storage and recovery follow from that."""

from app.jobs.kinds.batch import BATCH
from app.jobs.kinds.hedge_simulation import HEDGE_SIMULATION
from app.jobs.kinds.study import STUDY

_ALL = (
    STUDY,
    BATCH,
    HEDGE_SIMULATION,
)
KINDS = {kind.name: kind for kind in _ALL}
