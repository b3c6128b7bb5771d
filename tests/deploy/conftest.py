import pytest

from bed.process import BINARY
from bed.scripted import Scripted
from bed.store import SeaweedFS
from rig import images
from rig.node import NODE, Node
from rig.pages import IMAGE


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("node")) as node:
        images.build_bucketpass(f"{IMAGE}:{images.VERSION}", BINARY)
        node.load(f"{IMAGE}:{images.VERSION}")
        yield node


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Pods reach it as minio.storage. Every address here is within the tests' own network."""
    store = SeaweedFS(tmp_path_factory.mktemp("store"), "-s3.ip.bind=0.0.0.0")
    store.bucket("data")
    yield store
    store.kill()


@pytest.fixture
def issuer_on_node(node):
    issuer = Scripted(host=NODE)
    yield issuer
    issuer.stop()


@pytest.fixture
def cluster(node):
    """Empty when the test begins."""
    yield node
    node.helm("uninstall", "bucketpass", "--namespace=bucketpass", "--ignore-not-found")
    ours = "clusterroles,clusterrolebindings,validatingwebhookconfigurations,mutatingadmissionpolicies"
    node.kubectl("delete", f"{ours},mutatingadmissionpolicybindings,crds", "-l", "app.kubernetes.io/name=bucketpass")
    node.kubectl("delete", "namespace", "bucketpass", "team-a", "--ignore-not-found")
