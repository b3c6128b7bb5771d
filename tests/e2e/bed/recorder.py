"""Stand-ins for a store that show what they are sent."""

import contextlib
import http.server
import threading

from . import raw

HEALTH_CHECKS = ("/?max-buckets=1", "/?prefix=bucketpass-work")


class Recorder:
    """Keeps each request but the health check as (method, target, headers, body).

    `answer` takes those four and gives (status, headers, body). It may be replaced at any time.
    """

    def __init__(self, answer=lambda *_: (200, {}, b"")):
        self.seen, self.answer, recorder = [], answer, self

        class Handler(http.server.BaseHTTPRequestHandler):
            def respond(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                request = (self.command, self.path, {name.lower(): value for name, value in self.headers.items()}, body)
                if self.path not in HEALTH_CHECKS:
                    recorder.seen.append(request)
                status, headers, body = recorder.answer(*request)
                self.send_response_only(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                for piece in [body] if isinstance(body, bytes) else body:
                    self.wfile.write(piece)

            def handle(self):
                # The gateway ends every connection with a reset.
                with contextlib.suppress(ConnectionError):
                    super().handle()

            do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = do_OPTIONS = respond

        self.server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()

    def writes(self):
        return [request for request in self.seen if request[0] not in ("GET", "HEAD")]

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


class Tap(Recorder):
    """Passes small requests on to a real store unchanged."""

    def __init__(self, store_url):
        def relay(method, target, headers, body):
            connection = raw.connect(store_url)
            connection.request(method, target, body, headers)
            response = raw.answer(connection)
            kept = {name: value for name, value in response.getheaders() if name.lower() not in OWN_HEADERS}
            return response.status, kept, response.body

        super().__init__(relay)


OWN_HEADERS = ("transfer-encoding", "connection")
