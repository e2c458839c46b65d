"""Services that several test files share."""

import pytest

from tests.service import running_service


@pytest.fixture(scope="session")
def shared_service():
    """The service with its default settings and two workers, for tests that do it no harm."""
    with running_service(workers=2) as service:
        yield service
