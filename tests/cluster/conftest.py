import os

import pytest
from cluster_jobs import JOB
from containers import Cluster, podman


@pytest.fixture(autouse=True)
def images():
    if not os.environ.get("DISTPF_IMAGES_BUILT"):
        pytest.skip("scripts/test-cluster builds the images and runs this")


@pytest.fixture
def cluster():
    with Cluster() as cluster:
        (cluster.data / "job.toml").write_text(JOB)
        try:
            cluster.wait_until_idle()
            yield cluster
        finally:  # pytest shows these after a failure
            for node in ("login", "node1", "node2"):
                print(podman("logs", "--timestamps", "--tail=12", cluster.container(node)).stderr)
            print(cluster.logs())
