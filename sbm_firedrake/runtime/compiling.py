"""Tell the user why a first run is slow."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def announced(progress: Callable[[str], None]) -> Iterator[None]:
    """Call `progress` once if a form has to be compiled, which the form compiler's log shows."""
    logger, news = logging.getLogger("tsfc"), ["Compiling kernels. Later runs reuse them."]
    level, shown = logger.level, logger.getEffectiveLevel()

    def notice(record: logging.LogRecord) -> bool:
        if news:
            progress(news.pop())
        return record.levelno >= shown

    logger.setLevel(min(shown, logging.INFO))
    logger.addFilter(notice)
    try:
        yield
    finally:
        logger.removeFilter(notice)
        logger.setLevel(level)
