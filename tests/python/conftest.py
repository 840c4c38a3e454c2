import signal

import pytest


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A background job starts with Ctrl-C ignored, and would pass that on to what it tests."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
