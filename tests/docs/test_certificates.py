import contextlib
import re
import shutil
import ssl
import subprocess

import pytest

from tests.docs.pages import DOCS


@pytest.mark.skipif(not shutil.which("openssl"), reason="OpenSSL is not installed")
def test_the_recipes_certificates_pass_the_strict_checks_of_python_3_13(tmp_path):
    (recipe,) = re.findall(r"```sh\n(key=.*?)```", (DOCS / "deployment.md").read_text(), re.DOTALL)
    subprocess.run(["sh", "-ec", recipe], cwd=tmp_path, check=True, capture_output=True)
    pipe, ends = (ssl.MemoryBIO(), ssl.MemoryBIO()), []
    for name, purpose in (("opora", ssl.Purpose.SERVER_AUTH), ("broker", ssl.Purpose.CLIENT_AUTH)):
        context = ssl.create_default_context(purpose, cafile=tmp_path / "ca.pem")
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        context.load_cert_chain(tmp_path / f"{name}.pem", tmp_path / f"{name}.key")
        host = "127.0.0.1" if name == "opora" else None
        ends.append(context.wrap_bio(*(pipe := pipe[::-1]), host is None, host))
    for end in ends * 3:
        with contextlib.suppress(ssl.SSLWantReadError):
            end.do_handshake()
    assert [end.getpeercert()["subject"][0][0][1] for end in ends] == ["broker", "opora"]
