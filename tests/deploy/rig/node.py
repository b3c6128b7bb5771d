"""The rest of a cluster around the API server: a kubelet, controllers, a proxy and a stand-in for cluster DNS."""

import json
import pathlib
import shutil
import signal
import socket
import threading

from bed.cluster import Cluster
from bed.process import Process, eventually, run

from . import images

NODE = "10.200.0.1"


class Node(Cluster):
    address, network_flags = NODE, "--kubelet-preferred-address-types=InternalIP"

    def __enter__(self):
        assert socket.gethostname() == "node", "these tests run under tests/deploy/isolate; use tests/run --all"
        super().__enter__()
        conf = self.folder / "conf"
        shutil.copytree(pathlib.Path(__file__).parents[1] / "conf", conf)
        (conf / "containerd.toml").write_text((conf / "containerd.toml").read_text().replace("CONF", str(conf)))
        (self.folder / "hosts").mkdir()
        self.stopped = threading.Event()
        self.launch(f"containerd -c {conf}/containerd.toml")
        self.dns = self.launch(
            f"""dnsmasq -d -C /dev/null --no-resolv --no-hosts --local=/#/ --listen-address={NODE} --bind-interfaces
            --addn-hosts={self.folder}/hosts --host-record=minio.storage.svc.cluster.local,{NODE}"""
        )
        eventually(lambda: run("ctr", "version"))
        images.build_pause("localhost/pause:1")
        self.load("localhost/pause:1")
        shared = "--kubeconfig=admin.json --leader-elect=false --secure-port=0"
        self.launch(
            f"""kube-controller-manager {shared} --root-ca-file=certs/apiserver.crt
            --service-account-private-key-file=sa.key --flex-volume-plugin-dir=/var/lib/volume-plugins"""
        )
        self.launch(f"kube-scheduler {shared}")
        self.launch(
            """kube-proxy --kubeconfig=admin.json --proxy-mode=nftables --cluster-cidr=10.244.0.0/24 --oom-score-adj=0
            --conntrack-max-per-core=0 --conntrack-tcp-timeout-established=0 --conntrack-tcp-timeout-close-wait=0"""
        )
        self.launch(f"kubelet --kubeconfig=admin.json --config={conf}/kubelet.yaml --node-ip={NODE}")
        threading.Thread(target=self.publish_names, daemon=True).start()
        eventually(lambda: self.kubectl("wait", "--for=condition=Ready", "node/node", "--timeout=5s"), timeout=120)
        eventually(lambda: self.kubectl("get", "serviceaccount", "default"))
        return self

    def __exit__(self, *_):
        self.stopped.set()
        super().__exit__()

    def launch(self, command, **env):
        words = command.split()
        env = self.env | {name: str(value) for name, value in env.items()}
        self.processes.append(Process(words, self.folder / f"{words[0]}.log", env, cwd=self.folder))
        return self.processes[-1]

    def load(self, name):
        run("ctr", "--namespace=k8s.io", "images", "import", images.export(name, self.folder))

    def publish_names(self):
        """Each headless Service's name stands for its endpoints."""
        known = {}
        while not self.stopped.wait(0.5):
            path = "/apis/discovery.k8s.io/v1/endpointslices?labelSelector=service.kubernetes.io/headless"
            for each in json.loads(self.request(path))["items"]:
                name = f"{each['metadata']['labels']['kubernetes.io/service-name']}.{each['metadata']['namespace']}"
                addresses = [endpoint["addresses"][0] for endpoint in each.get("endpoints") or []]
                if addresses != known.get(name):
                    known[name] = addresses
                    (self.folder / "hosts" / name).write_text(
                        "".join(f"{a} {name}.svc.cluster.local\n" for a in addresses)
                    )
                    self.dns.popen.send_signal(signal.SIGHUP)
