import pytest

from tests.daemon.erasing.ward import Ward


@pytest.fixture
def ward(harness):
    return Ward(harness)
