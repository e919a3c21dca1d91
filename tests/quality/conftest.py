import pytest

from tests.quality.deliveries import Delivery


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    return Delivery.simulated(tmp_path_factory.mktemp("delivery")).judge()


@pytest.fixture
def delivery(whole, tmp_path):
    return whole.copy(tmp_path)
