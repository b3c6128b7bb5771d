"""nginx with one server, as a proxy or as a store of static files."""

import socket

from .process import Process, eventually, free_port


class Nginx(Process):
    def __init__(self, folder, server, outside="", authority=None):
        folder.mkdir(exist_ok=True)
        port = free_port()
        self.url = f"{'https' if authority else 'http'}://127.0.0.1:{port}"
        temporary = "".join(
            f"{kind}_temp_path {kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        )
        tls = f" ssl; ssl_certificate {authority.cert}; ssl_certificate_key {authority.key}" if authority else ""
        (folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; events { worker_connections 8192; }"
            f"http {{ access_log off; {temporary} {outside}"
            f"server {{ listen 127.0.0.1:{port} backlog=4096 sndbuf=64k{tls}; {server} }} }}"
        )
        super().__init__(["nginx", "-p", folder, "-e", "stderr", "-c", "nginx.conf"], folder / "nginx.log")
        eventually(lambda: socket.create_connection(("127.0.0.1", port)).close() is None)
