"""S3, as moto serves it on loopback."""

import http.server
import json
import os
import ssl
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta

import boto3
import pytest

from sps_workflow import InputError, open_cube, verify
from sps_workflow.cube.bucket import Bucket
from support import assert_same_results, campaign, fill, messages

DENIED = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<Error><Code>InvalidAccessKeyId</Code><Message>'
    b"The key does not exist.</Message><AWSAccessKeyId>dummy</AWSAccessKeyId></Error>"
)


@pytest.fixture
def s3(bucket):
    return boto3.session.Session().client("s3")


@pytest.fixture
def requests(monkeypatch):
    """The keys that are read, and the most reads under way at once."""
    seen, under_way, get = {"keys": [], "at once": 0}, set(), Bucket.get

    def counting(self, key):
        under_way.add(threading.get_ident())
        seen["keys"].append(key)
        seen["at once"] = max(seen["at once"], len(under_way))
        time.sleep(0.005)
        try:
            return get(self, key)
        finally:
            under_way.discard(threading.get_ident())

    monkeypatch.setattr(Bucket, "get", counting)
    return seen


def test_a_name_with_a_hash_sign_is_kept_whole_and_a_folder_marker_is_no_content(bucket, s3):
    for marker in ("run #1/", "run #1/runs/"):
        s3.put_object(Bucket="cubes", Key=marker, Body=b"")
    fill(campaign(n=12, region=None), f"{bucket}/run #1")
    keys = [item["Key"] for item in s3.list_objects_v2(Bucket="cubes")["Contents"]]
    assert "run #1/zarr.json" in keys
    assert all(key.startswith("run #1/") for key in keys)


@pytest.mark.slow
def test_a_bucket_is_read_in_few_rounds_and_damage_is_still_seen(bucket, s3, requests, tmp_path):
    url = f"{bucket}/c"
    fill(campaign(), url, block_size=3)
    requests["keys"].clear()
    cube = open_cube(url)
    assert len(requests["keys"]) <= 3
    expected = fill(campaign(), tmp_path / "c")
    assert verify(cube) == verify(expected)
    assert_same_results(cube, expected)
    assert len(requests["keys"]) <= 4

    s3.put_object(Bucket="cubes", Key="c/runs/status/side/blocks", Body=b"damaged")
    requests.update({"keys": [], "at once": 0})
    assert verify(open_cube(url)) == verify(expected)
    assert len(requests["keys"]) == len(set(requests["keys"]))
    assert requests["at once"] > 8

    key = "c/runs/true_rank/c/0/0/0/1"
    content = s3.get_object(Bucket="cubes", Key=key)["Body"].read()
    s3.put_object(Bucket="cubes", Key=key, Body=content[::-1])
    assert open_cube(url).attrs["damaged"] == [f"{key[2:]} is truncated or corrupt"]
    s3.delete_object(Bucket="cubes", Key=key)
    assert open_cube(url)["run_count"].sum() == 117


def test_an_error_keeps_the_services_code_and_not_the_key(sps, bucket, monkeypatch):
    assert "NoSuchBucket" in sps("query", "s3://absent/c").err

    class Denying(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(403)
            self.send_header("Content-Length", str(len(DENIED)))
            self.end_headers()
            self.wfile.write(DENIED)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Denying) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        result = sps("query", f"{bucket}/c")
        server.shutdown()
    assert (result.status, len(messages(result.err))) == (1, 1)
    assert "InvalidAccessKeyId: The key does not exist." in result.err
    assert "dummy" not in result.err


def test_a_profile_gives_the_keys_the_region_and_the_endpoint(sps, bucket, monkeypatch, tmp_path):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    (tmp_path / "config").write_text(
        f"[profile lab]\nregion = eu-north-1\nendpoint_url = {endpoint}\n"
        "aws_access_key_id = other\naws_secret_access_key = other\n"
    )
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "ENDPOINT_URL", "REGION"):
        monkeypatch.delenv(f"AWS_{name}")
    monkeypatch.setenv("AWS_METADATA_ENDPOINT", endpoint)  # even a fallback stays on loopback
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "lab")
    store = Bucket(f"{bucket}/c")
    assert (store._store.config["region"], store._store.config["endpoint"]) == (
        "eu-north-1",
        endpoint,
    )
    assert store._store.credential_provider()["access_key_id"] == "other"
    store.put("key", b"value")
    assert store.get("key") == b"value"
    monkeypatch.setenv("AWS_PROFILE", "absent")
    result = sps("query", f"{bucket}/c")
    assert (result.status, "profile absent is not usable" in result.err) == (2, True)


@pytest.fixture
def configure(bucket, monkeypatch, tmp_path):
    """Leaves the endpoint to a file. Nothing is requested of a store that has another."""
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))

    def write(text):
        (tmp_path / "config").write_text(text.replace("URL", endpoint))
        store = Bucket(f"{bucket}/c")
        assert store._store.config.get("endpoint") == endpoint
        return store

    return write


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["profile lab", "default"])
@pytest.mark.parametrize(
    "text",
    [
        "services = site\n[services site]\ns3 =\n  endpoint_url = URL",
        "services = a\nendpoint_url = URL/other\n[services a]\ns3 =\n  endpoint_url = URL",
        "endpoint_url = URL",
        "s3 =\n  endpoint_url = URL",
    ],
)
def test_an_endpoint_is_found_wherever_a_profile_may_have_it(configure, monkeypatch, profile, text):
    if profile != "default":
        monkeypatch.setenv("AWS_PROFILE", "lab")
    store = configure(f"[{profile}]\n{text}\n")
    store.put("key", b"value")
    assert store.get("key") == b"value"


def test_a_services_section_that_is_missing_is_refused(configure):
    with pytest.raises(InputError, match="no such section"):
        configure("[default]\nservices = absent\n")


def test_temporary_credentials_are_renewed(configure, monkeypatch, tmp_path):
    """They last nine minutes, which is so little that botocore renews them at every use."""
    end = (datetime.now(UTC) + timedelta(minutes=9)).isoformat()
    keys = {"Version": 1, "AccessKeyId": "a", "SecretAccessKey": "b", "Expiration": end}
    (tmp_path / "renew").write_text(f"echo >> {tmp_path}/calls; echo '{json.dumps(keys)}'")
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.delenv(f"AWS_{name}")
    monkeypatch.setenv("AWS_PROFILE", "lab")
    store = configure(
        f"[profile lab]\nendpoint_url = URL\ncredential_process = sh {tmp_path}/renew"
    )
    store.put("key", b"value")
    before = len((tmp_path / "calls").read_text())
    assert store.get("key") == b"value"
    assert len((tmp_path / "calls").read_text()) > before


@pytest.fixture
def private_server(bucket, monkeypatch, tmp_path):
    """Answers every read over TLS, with a certificate from an authority of its own."""
    names = "-subj /CN=site", "-subj /CN=host -CA ca.pem -CAkey ca.key"
    uses = "", "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    for file, name, use in zip(("ca", "host"), names, uses, strict=True):
        words = f"openssl req -x509 -newkey rsa:2048 -nodes {name} {use} -keyout {file}.key"
        subprocess.run([*words.split(), "-out", f"{file}.pem"], cwd=tmp_path, check=True)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", "5")
            self.end_headers()
            self.wfile.write(b"value")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "host.pem", tmp_path / "host.key")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"https://127.0.0.1:{server.server_port}")
        yield tmp_path / "ca.pem"
        server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize("place", ["environment", "profile"])
def test_a_sites_own_certificates_are_trusted(private_server, monkeypatch, tmp_path, place):
    if place == "environment":
        monkeypatch.setenv("AWS_CA_BUNDLE", str(private_server))
    else:
        (tmp_path / "config").write_text(f"[default]\nca_bundle = {private_server}\n")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    assert Bucket("s3://cubes/c").get("key") == b"value"
    private_server.unlink()
    with pytest.raises(InputError, match=r"ca\.pem cannot be read"):
        Bucket("s3://cubes/c")
