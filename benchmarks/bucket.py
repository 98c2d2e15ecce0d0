"""`query` and `verify` on a bucket that takes 20 ms to answer, against the first release.

The bucket is moto's, on loopback. Run this in a clone, whose history holds that release.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path
from typing import Any

from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

ROOT = Path(__file__).parents[1]
RELEASE = "27a669f"
CAMPAIGN = """
n = [25, 50, 100, 200]
m = [20, 100]
replicates = 1000
system = { a = [-0.7], b = [1.0] }
input = { kind = "white", variance = 1.0 }
noise.laplace = { kind = "laplace", variance = 0.1 }
region = { replicates = 100, grid = 32 }
"""


class Service:
    def __init__(self) -> None:
        self.delay, self.requests = 0.0, 0
        self._moto = DomainDispatcherApplication(create_backend_app)

    def __call__(self, environment: Any, respond: Any) -> Any:
        self.requests += 1
        time.sleep(self.delay)
        return self._moto(environment, respond)


class Quiet(WSGIRequestHandler):
    def log(self, *arguments: Any) -> None:
        pass


def main(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", str(folder)]
    subprocess.run([*install, "filelock"], check=True)  # which only that release needs
    (folder / "c.toml").write_text(CAMPAIGN)
    server = make_server("127.0.0.1", 0, service := Service(), threaded=True, request_handler=Quiet)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    urllib.request.urlopen(urllib.request.Request(f"{endpoint}/cubes", method="PUT"))
    variables = {k: v for k, v in os.environ.items() if not k.startswith("AWS_")}
    variables |= {"AWS_ACCESS_KEY_ID": "none", "AWS_SECRET_ACCESS_KEY": "none"}

    def sps(source: Path, *arguments: str) -> tuple[float, int]:
        path = {"PYTHONPATH": f"{source}:{source / 'workflow'}", "AWS_ENDPOINT_URL": endpoint}
        began, before = time.perf_counter(), service.requests
        command = [sys.executable, "-P", "-m", "sps_workflow", *arguments]
        subprocess.run(command, env=variables | path, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - began, service.requests - before

    for source, name in ((folder, "old"), (ROOT, "new")):
        sps(source, "run", "c.toml", "--out", f"s3://cubes/{name}", "--block-size", "25")
    service.delay = 0.02
    for command in ("query", "verify"):
        seconds, requests = sps(folder, command, "s3://cubes/old")
        print(f"{command}, first release: {seconds:.1f} s, {requests:,} requests")
        for name, whose in (("new", "its own cube"), ("old", "the first release's cube")):
            now, requests = sps(ROOT, command, f"s3://cubes/{name}")
            print(f"  now, on {whose}: {now:.1f} s, {requests:,} requests, {seconds / now:.1f}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
