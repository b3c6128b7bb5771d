"""Flux's source and kustomize controllers, and a Git repository for them to follow."""

import http.server
import json
import subprocess
import threading
import time

from bed.process import clean_env, eventually, free_port, run

from .images import TOOLS


class Repository:
    def __init__(self, folder):
        self.folder = folder
        self.git("init", "--initial-branch=main")

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                path, _, query = self.path.partition("?")
                request = {"PATH_INFO": path, "QUERY_STRING": query, "REQUEST_METHOD": self.command}
                env = clean_env(GIT_PROJECT_ROOT=folder, GIT_HTTP_EXPORT_ALL=1, **request)
                env["CONTENT_TYPE"] = self.headers.get("Content-Type", "")
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                answer = subprocess.run(["git", "http-backend"], env=env, input=body, capture_output=True).stdout
                self.wfile.write(b"HTTP/1.0 200 OK\r\n" + answer)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self.server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}/.git"
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def git(self, *arguments):
        identity = ("-c", "user.name=tests", "-c", "user.email=tests@example.com")
        return run("git", *identity, *arguments, cwd=self.folder).stdout.strip()

    def commit(self):
        self.git("add", "--all")
        self.git("commit", "--allow-empty", "--message=change")
        return self.git("rev-parse", "HEAD")


class Flux:
    def __init__(self, node, repository):
        self.node, self.repository = node, repository
        node.kubectl("apply", "--server-side", "-f", TOOLS / "flux")
        node.kubectl("wait", "--for=condition=Established", "-f", TOOLS / "flux")
        node.kubectl("create", "namespace", "flux-system")
        storage = f"127.0.0.1:{free_port()}"
        (node.folder / "artifacts").mkdir()
        source = f"""source-controller --storage-path={node.folder}/artifacts --storage-addr={storage}
            --storage-adv-addr={storage}"""
        for command in (source, "kustomize-controller --requeue-dependency=1s"):
            addresses = f"--metrics-addr=127.0.0.1:{free_port()} --health-addr=127.0.0.1:{free_port()}"
            node.launch(f"{command} {addresses}", RUNTIME_NAMESPACE="flux-system")
        spec = {"url": repository.url, "interval": "1h", "ref": {"branch": "main"}}
        source = {"apiVersion": "source.toolkit.fluxcd.io/v1", "kind": "GitRepository", "spec": spec}
        self.kubectl("apply", "-f", "-", input=json.dumps(source | {"metadata": {"name": "flux-system"}}))

    def kubectl(self, *arguments, **options):
        return self.node.kubectl("--namespace=flux-system", *arguments, **options)

    def push(self, kustomization="access"):
        """Commits, and gives the Ready condition that Flux first settles on."""
        revision = self.repository.commit()
        self.kubectl(
            "annotate", "gitrepository/flux-system", "--overwrite", f"reconcile.fluxcd.io/requestedAt={time.time()}"
        )

        def verdict():
            path = f"/apis/kustomize.toolkit.fluxcd.io/v1/namespaces/flux-system/kustomizations/{kustomization}"
            status = json.loads(self.node.request(path))["status"]
            (ready,) = [each for each in status["conditions"] if each["type"] == "Ready"]
            assert status["lastAttemptedRevision"].endswith(revision), status
            assert ready["status"] != "Unknown" and ready["reason"] != "DependencyNotReady", status
            return ready

        return eventually(verdict, timeout=180)
