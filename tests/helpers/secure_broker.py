"""Mosquitto under the shipped configuration and access rules, with TLS and passwords."""

import subprocess

import pytest
import trustme

from tests.helpers.network import MOSQUITTO, ROOT

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
USERS = ("opora", "operator", "viewer", "two-mass", "crane", "bridge")
SECRET = "pass w\u00f6rd-"


def secure(network, certificates=False):
    folder, authority = network.folder, trustme.CA()
    (folder / "certs").mkdir()
    authority.cert_pem.write_to_path(folder / "certs/ca.pem")
    for name, leaf in (
        ("broker", authority.issue_cert("127.0.0.1")),
        ("opora", authority.issue_cert("opora.invalid", common_name="opora")),
    ):
        leaf.cert_chain_pems[0].write_to_path(folder / f"certs/{name}.pem")
        leaf.private_key_pem.write_to_path(folder / f"certs/{name}.key")
    passwords = folder / "opora.passwords"
    passwords.write_text("".join(f"{user}:{SECRET}{user}\n" for user in USERS))
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
    (folder / "opora.acl").write_text((ROOT / "deploy/opora.acl").read_text())
    settings = (ROOT / "deploy/mosquitto.conf").read_text().replace("8883", str(network.port))
    if certificates:
        settings = settings.replace("# require_", "require_").replace("# use_id", "use_id")
    settings += f"persistence_location {folder}/\n"  # as the distribution's main file does
    network.start_broker(settings.replace("/etc/mosquitto", str(folder)))
    network.url = network.url.replace("mqtt:", "mqtts:")
    return folder / "certs/ca.pem"
