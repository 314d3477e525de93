"""moto's imitation of S3, on loopback, with a switch that makes requests fail."""

import logging
import random
import subprocess
import sys
import threading
import urllib.request
from contextlib import contextmanager

SECRET = "dummy-secret-8f3a1c"
KEY_ID = "DUMMYKEYID8F3A1C"


class Server:
    def __init__(self, port):
        self.url = f"http://127.0.0.1:{port}"
        self.environment = {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ALLOW_HTTP": "true",
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_METADATA_ENDPOINT": self.url,  # obstore has no switch for the look-up.
            "NO_PROXY": "127.0.0.1",
        }

    def make_bucket(self, name):
        self._put(name)
        return f"s3://{name}"

    @contextmanager
    def failing(self, share, status=503):
        """Half of the 503s come after the request has been carried out."""
        self._put(f"_fail/{share}/{status}")
        try:
            yield
        finally:
            self._put("_fail/0/503")

    def _put(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{self.url}/{path}", method="PUT")).close()


@contextmanager
def running():
    """In a process of its own, since threads here would keep a run from forking."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, __file__], **pipes) as process:
        try:
            yield Server(int(process.stdout.readline()))
        finally:
            process.kill()


def _serve():
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server
    from werkzeug.wrappers import Request, Response

    moto = DomainDispatcherApplication(create_backend_app)
    faults, dice, one_at_a_time = [0.0, 503], random.Random(0), threading.Lock()

    @Request.application
    def application(request):
        if request.path.startswith("/_fail/"):
            faults[:] = float(request.path.split("/")[2]), int(request.path.split("/")[3])
            return Response()
        fails = dice.random() < faults[0]
        if fails and (faults[1] != 503 or dice.random() < 0.5):
            request.get_data()
        else:
            with one_at_a_time:  # moto's conditional writes are not atomic, as those of S3 are.
                response = Response.from_app(moto, request.environ, buffered=True)
        # S3 quotes the key of a request that it refuses.
        refusal = f"<Error><AWSAccessKeyId>{KEY_ID}</AWSAccessKeyId></Error>"
        return Response(refusal, faults[1]) if fails else response

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.port, flush=True)
    sys.stdin.read()  # Until the parent is gone.


if __name__ == "__main__":
    _serve()
