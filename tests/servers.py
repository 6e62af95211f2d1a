"""Real Dask and S3 servers as separate processes, on 127.0.0.1."""

import contextlib
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request

SECRET = "dummy-secret-for-tests"


def wait_for(condition, seconds=120):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)


@contextlib.contextmanager
def process(*arguments, **options):
    """Python with these arguments; killed, if it still runs, when the block ends."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as running:
        try:
            yield running
        finally:
            running.kill()


@contextlib.contextmanager
def _apart(*arguments):
    """In a folder of its own, so that no relative path is shared."""
    with (
        tempfile.TemporaryDirectory() as folder,
        process(*arguments, cwd=folder, stderr=subprocess.DEVNULL) as running,
    ):
        yield running


@contextlib.contextmanager
def _listening(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def answers():
        assert running.poll() is None
        with socket.socket() as caller:
            return caller.connect_ex(("127.0.0.1", port)) == 0

    with _apart(*arguments, "--host", "127.0.0.1", "--port", port) as running:
        wait_for(answers)
        yield f"127.0.0.1:{port}"


_QUIET = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def scheduler():
    return _listening("-m", "dask", "scheduler", *_QUIET)


def worker(address, *options):
    own = ("--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *_QUIET)
    return _apart("-m", "dask", "worker", address, *own, *options)


# Moto, with two switches. After a request for /outage/N it takes N more writes, and then fails.
# After one for /protect/KEY it keeps that key, yet answers a delete with success.
_MOTO = """
import sys
from moto.s3.models import S3Backend
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

moto, left = DomainDispatcherApplication(create_backend_app), [float("inf")]

protected, delete = [None], S3Backend.delete_object

def delete_object(self, bucket, key, *rest, **more):
    return (False, {}) if key == protected[0] else delete(self, bucket, key, *rest, **more)

S3Backend.delete_object = delete_object

def app(request, respond):
    if request["PATH_INFO"].startswith("/protect/"):
        protected[0] = request["PATH_INFO"][9:]
        respond("200 OK", [])
        return [b""]
    if request["PATH_INFO"].startswith("/outage/"):
        left[0] = float(request["PATH_INFO"][8:])
        respond("200 OK", [])
        return [b""]
    left[0] -= request["REQUEST_METHOD"] == "PUT"
    if left[0] < 0:
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond("503 Service Unavailable", [("Content-Length", "0")])
        return [b""]
    return moto(request, respond)

run_simple(sys.argv[2], int(sys.argv[4]), app, threaded=True)
"""


@contextlib.contextmanager
def s3(bucket):
    """Yields the storage options."""
    import s3fs

    with _listening("-c", _MOTO) as address:
        options = {
            "endpoint_url": f"http://{address}",
            "key": "dummy-key-for-tests",
            "secret": SECRET,
            "config_kwargs": {"retries": {"max_attempts": 0}, "proxies": {}},
        }
        s3fs.S3FileSystem(**options).mkdir(bucket)
        yield options


def _switch(options, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(f"{options['endpoint_url']}/{path}").close()


def outage(options, after):
    _switch(options, f"outage/{after}")


def protect(options, key):
    _switch(options, f"protect/{key}")


@contextlib.contextmanager
def web(folder):
    """Yields the address of an HTTP server for the folder's files."""
    serve = (
        "import http.server as h, os, sys; os.chdir(sys.argv[1]); "
        "h.HTTPServer((sys.argv[3], int(sys.argv[5])), h.SimpleHTTPRequestHandler).serve_forever()"
    )
    with _listening("-c", serve, folder) as address:
        yield address
