"""Where tasks run: here, in worker processes or on a cluster; and their checkpoints."""

from coordcenter.execution.checkpoints import Checkpoints
from coordcenter.execution.reproducibility import one_thread, software_versions
from coordcenter.execution.workers import Workers, cores, run_tasks

__all__ = ["Checkpoints", "Workers", "cores", "one_thread", "run_tasks", "software_versions"]
