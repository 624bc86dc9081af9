import os

import pytest
from hypothesis import settings

settings.register_profile("quick", deadline=None, derandomize=True, database=None, max_examples=40)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache of derivations."""
    os.environ["CHARLIER_CACHE"] = str(tmp_path_factory.mktemp("derivations"))
