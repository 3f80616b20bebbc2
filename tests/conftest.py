import signal

import pytest
from support import GAUSSIAN_JOB


@pytest.fixture(autouse=True, scope="session")
def _away_from_the_users_clusters(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAYDIST_HOME", str(tmp_path_factory.mktemp("home")))
        patch.delenv("RAY_ADDRESS", raising=False)
        yield


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_reaches_children():
    """A shell's background job ignores SIGINT, and would hand that down to the commands that tests interrupt."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def live_ray():
    """A real Ray with two CPUs, as a caller would have started it, for all the tests of one file."""
    from raydist.runtime.ray.connection import connected
    from raydist.settings import Settings

    with connected(Settings(workers=2, address="local")):
        import ray

        yield ray


@pytest.fixture
def gaussian_job(tmp_path):
    path = tmp_path / "gaussian.toml"
    path.write_text(GAUSSIAN_JOB)
    return path
