"""A real API server, and bucketpass installed on it by its chart. A pytest plugin: PYTEST_DONT_REWRITE."""

import base64
import itertools
import json
import shutil
import ssl
import urllib.request

import pytest
import yaml
from cryptography.hazmat.primitives.asymmetric import rsa

from .issuer import private_pem
from .process import BINARY, REPO, Process, clean_env, eventually, free_port, run
from .server import Server
from .store import ROOT

CHART = REPO / "charts/bucketpass"
CRDS = REPO / "crds/bucketpass.yaml"
ISSUER = "https://kubernetes.default.svc.cluster.local"
SIGNING = (
    f"--service-account-issuer={ISSUER} --service-account-key-file=sa.key --service-account-signing-key-file=sa.key"
)
_numbers = itertools.count()


def core(kind, name, **fields):
    return {"apiVersion": "v1", "kind": kind, "metadata": {"name": name}} | fields


def example(name):
    return list(yaml.safe_load_all((REPO / "examples" / name).read_text()))


def condition(resource, kind="Ready"):
    return next((each for each in resource["status"]["conditions"] if each["type"] == kind), None)


class Cluster:
    """etcd and kube-apiserver. With no kubelet and no controllers, pods are admitted and never start."""

    address, network_flags = "127.0.0.1", "--endpoint-reconciler-type=none"

    def __init__(self, folder, program="kube-apiserver"):
        self.folder, self.program, self.home_port = folder, program, free_port()
        self.etcd_url, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        (folder / "sa.key").write_bytes(private_pem(rsa.generate_private_key(65537, 2048)))
        (folder / "tokens.csv").write_text("admin-token,admin,1,system:masters\n")
        rules = [{"level": "Metadata", "userGroups": ["system:serviceaccounts"], "omitStages": ["RequestReceived"]}]
        (folder / "audit.yaml").write_text(
            json.dumps({"apiVersion": "audit.k8s.io/v1", "kind": "Policy", "rules": rules})
        )
        command = f"""etcd --data-dir=etcd --unsafe-no-fsync --listen-client-urls={self.etcd_url}
            --advertise-client-urls={self.etcd_url} --listen-peer-urls={peers}
            --initial-advertise-peer-urls={peers} --initial-cluster=default={peers}"""
        self.etcd = Process(command.split(), folder / "etcd.log", cwd=folder)
        self.processes = [self.etcd]
        self.env = clean_env(KUBECONFIG=folder / "admin.json", KUBECACHEDIR=folder / "cache", HELM_CACHE_HOME=folder)

    def __enter__(self):
        try:
            self.start_api()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in reversed(self.processes):
            process.kill()

    def start_api(self, port=None, signing=SIGNING):
        """On another port, only the admin finds it."""
        self.url, self.signing = f"https://{self.address}:{port or self.home_port}", signing
        command = f"""{self.program} --etcd-servers={self.etcd_url} --cert-dir=certs --bind-address={self.address}
            --advertise-address={self.address} --secure-port={port or self.home_port} {self.network_flags}
            --service-cluster-ip-range=10.96.0.0/24 --authorization-mode=RBAC --token-auth-file=tokens.csv
            {signing} --audit-policy-file=audit.yaml --audit-log-path=audit.jsonl"""
        self.api = Process(command.split(), self.folder / "apiserver.log", cwd=self.folder)
        self.processes.append(self.api)
        self.kubeconfig(self.folder / "admin.json", "admin-token")
        eventually(lambda: self.api.popen.poll() is not None or self.request("/readyz"), timeout=180)
        assert self.api.popen.poll() is None, self.api.output()
        # As in a hardened cluster, so that only the chart's own rights count.
        self.kubectl("delete", "clusterrolebinding", "system:service-account-issuer-discovery")

    def restart_api(self, signing):
        if signing != self.signing:
            self.api.kill()
            self.start_api(signing=signing)

    def back_up(self, folder):
        shutil.copytree(self.folder / "etcd", folder)

    def restore(self, folder):
        self.api.kill()
        self.etcd.kill()
        shutil.rmtree(self.folder / "etcd")
        shutil.copytree(folder, self.folder / "etcd")
        self.etcd.start()
        self.start_api()

    def kubeconfig(self, path, token, proxy=None):
        cluster = proxy or {"server": self.url, "certificate-authority": str(self.folder / "certs/apiserver.crt")}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        }
        path.write_text(json.dumps(config))
        path.chmod(0o600)
        return path

    def request(self, path):
        """A GET that is cheap enough to poll with."""
        context = ssl.create_default_context(cafile=self.folder / "certs/apiserver.crt")
        request = urllib.request.Request(self.url + path, headers={"Authorization": "Bearer admin-token"})
        with urllib.request.urlopen(request, context=context, timeout=30) as answer:
            return answer.read()

    def kubectl(self, *arguments, **options):
        return run("kubectl", *arguments, env=self.env, **options)

    def helm(self, *arguments, **options):
        return run("helm", *arguments, env=self.env, **options)

    def apply_crds(self):
        self.kubectl("apply", "-f", CRDS)
        self.kubectl("wait", "--for=condition=Established", "-f", CRDS)


class Namespace:
    def __init__(self, cluster, prefix="test", name=None):
        self.cluster, self.name = cluster, name or f"{prefix}-{next(_numbers)}"
        self.apply(core("Namespace", self.name), core("ServiceAccount", "default"))

    def kubectl(self, *arguments, **options):
        return self.cluster.kubectl("--namespace", self.name, *arguments, **options)

    def helm(self, *arguments, **options):
        return self.cluster.helm("--namespace", self.name, *arguments, **options)

    def apply(self, *resources, **options):
        text = "\n---\n".join(each if isinstance(each, str) else json.dumps(each) for each in resources)
        return self.kubectl("apply", "-f", "-", input=f"---\n{text}", **options)

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "-o", "json").stdout)

    def resource(self, kind, name):
        plural = {"OpenIDProvider": "openidproviders", "RolePolicy": "rolepolicies", "Policy": "policies"}.get(
            kind, f"{kind.lower()}s"
        )
        return json.loads(self.cluster.request(f"/apis/bucketpass.dev/v1alpha1/namespaces/{self.name}/{plural}/{name}"))

    def settled(self, kind, name, reason="Ready"):
        """Waits until the status describes the present spec and gives this reason."""

        def check():
            resource = self.resource(kind, name)
            assert resource["status"]["observedGeneration"] == resource["metadata"]["generation"], resource["status"]
            assert condition(resource)["reason"] == reason, resource["status"]
            return resource

        return eventually(check, timeout=60)

    def token(self, account="default", *flags):
        return self.kubectl("create", "token", account, *flags).stdout.strip()

    def admit(self, pod, **options):
        return self.kubectl("create", "--dry-run=server", "-o", "json", "-f", "-", input=json.dumps(pod), **options)


class Installation(Namespace):
    """The chart in a namespace of its own. `replica` stands in for the kubelet."""

    def __init__(self, cluster, folder, store_url, *flags, chart=CHART):
        super().__init__(cluster)
        self.folder, self.replicas, self.had_outage = folder / self.name, [], False
        self.folder.mkdir()
        key = {"accessKey": ROOT["AccessKeyId"], "secretKey": ROOT["SecretAccessKey"]}
        self.apply(core("Secret", "store", stringData=key))
        values = f"crds.enabled=false,store.url={store_url},store.existingSecret=store"
        self.helm("install", "bucketpass", chart, "--set", values, *flags)
        pod = self.get("deployment", "bucketpass")["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        self.account = pod["serviceAccountName"]
        command, *flags = container["args"]
        assert command == "serve"
        self.flags = [flag for flag in flags if not flag.split("=")[0].endswith("listen")]
        self.env = {each["name"]: f"{self.folder}{each['value']}" for each in container.get("env", [])}
        self.env["KUBECONFIG"] = cluster.kubeconfig(self.folder / "kubeconfig", self.token(self.account))
        for mount in container.get("volumeMounts", []):
            (volume,) = [each["secret"] for each in pod["volumes"] if each["name"] == mount["name"]]
            data, target = self.get("secret", volume["secretName"])["data"], self.folder / mount["mountPath"][1:]
            target.mkdir(parents=True)
            for item in volume["items"]:
                (target / item["path"]).write_bytes(base64.b64decode(data[item["key"]]))

    def replica(self, *flags, without=None, **options):
        flags, name = [flag for flag in (*self.flags, *flags) if flag != without], f"replica-{len(self.replicas)}"
        self.replicas.append(Server(self.folder / name, *flags, env={"HOSTNAME": name} | self.env, **options))
        return self.replicas[-1]

    def serve_webhooks(self, *kinds):
        """With no pod network here, the API server is pointed at a port of its own host. Gives the replica's flag."""
        port = free_port()
        for name in (f"{kind}webhookconfiguration/bucketpass.{self.name}" for kind in kinds):
            hooks = enumerate(each["clientConfig"]["service"]["path"] for each in self.get(name)["webhooks"])
            patch = [
                {
                    "op": "replace",
                    "path": f"/webhooks/{index}/clientConfig",
                    "value": {"url": f"https://127.0.0.1:{port}{path}"},
                }
                for index, path in hooks
            ]
            self.kubectl("patch", name, "--type=json", "-p", json.dumps(patch))
        return f"--webhook-listen=127.0.0.1:{port}"

    def start(self, count=1):
        return [replica.wait() for replica in [self.replica() for _ in range(count)]]

    def leader(self):
        def only():
            (leader,) = [each for each in self.replicas if each.popen.poll() is None and each.metric("leader")]
            return leader

        return eventually(only, timeout=60)

    def ready(self, *resources):
        self.apply(*resources)
        for each in resources:
            if each["apiVersion"] != "v1":
                self.settled(each["kind"], each["metadata"]["name"])

    def cli(self, *arguments, **options):
        return run(BINARY, *arguments, "--namespace", self.name, env=self.cluster.env, **options)

    def calls(self):
        """What the API server has recorded of this installation's service account."""
        user = f'"username":"system:serviceaccount:{self.name}:{self.account}"'
        *lines, _unfinished = (self.cluster.folder / "audit.jsonl").read_text().split("\n")
        return [json.loads(line) for line in lines if user in line]

    def reviews(self):
        return sum("tokenreviews" in call["requestURI"] for call in self.calls())

    def close(self):
        for replica in self.replicas:
            replica.kill()
        for replica in self.replicas:
            assert "panicked" not in replica.output()
        # An API server that has only just started refuses everyone.
        refused = [call["requestURI"] for call in self.calls() if call["responseStatus"].get("code") == 403]
        assert self.had_outage or not refused, f"the chart lacks rights for {refused}"


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.apply_crds()
        yield cluster


@pytest.fixture
def site(cluster, store, tmp_path):
    """An installation with no replica yet."""
    site = Installation(cluster, tmp_path, store.url)
    yield site
    site.close()


@pytest.fixture(scope="module")
def own_cluster(tmp_path_factory):
    """One that tests may restore and reconfigure."""
    with Cluster(tmp_path_factory.mktemp("own-cluster")) as cluster:
        cluster.apply_crds()
        yield cluster


@pytest.fixture
def own_site(own_cluster, store, tmp_path):
    site = Installation(own_cluster, tmp_path, store.url)
    site.had_outage = True
    yield site
    site.close()
