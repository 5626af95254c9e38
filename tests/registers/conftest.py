from ..statistics.conftest import one_thread  # noqa: F401
