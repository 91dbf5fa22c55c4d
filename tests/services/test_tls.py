"""TLS with client certificates, into the coordinator and from it to the operators."""

import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gridlane_coordinator.remote import Caller, Endpoint, OperatorFault
from gridlane_shared.service.settings import CoordinatorSettings
from tests.services import toy
from tests.services.stack import ENDED, ok, until


def self_signed(folder, name):
    """One PEM file with a key and its certificate for 127.0.0.1, which is its own authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=1))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    return folder / f"{name}.pem", folder / f"{name}.key"


def test_a_run_over_mutual_tls_and_no_call_without_it(launch, tmp_path):
    files = {
        name: self_signed(tmp_path, name) for name in ("tso", "dso", "coordinator", "client", "stranger")
    }

    def context(server, client=None):
        made = ssl.create_default_context(cafile=files[server][0])
        if client:
            made.load_cert_chain(*files[client])
        return made

    def secured(name):
        inbound = {"tls_cert": files[name][0], "tls_key": files[name][1], "tls_client_ca": files["client"][0]}
        return {"tls": context(name, "client"), **inbound}

    tso, dso = (launch(f"tests.services.toy {party}", **secured(party)) for party in ("tso", "dso"))
    outbound = {"tso_url": tso.url, "dso_url": dso.url, "tso_ca": files["tso"][0], "dso_ca": files["dso"][0]}
    outbound |= dict(zip(("client_cert", "client_key"), files["client"], strict=True))
    coordinator = launch("gridlane_coordinator.api", **secured("coordinator"), **outbound)
    pair = {
        f"{party}_case": ok(service.ready().http.post("/v1/cases", json=toy.case()))["id"]
        for party, service in (("tso", tso), ("dso", dso))
    }

    path = f"/v1/runs/{ok(coordinator.ready().http.post('/v1/runs', json=pair))['id']}"

    until(lambda: coordinator.get(path, wait=10)["status"] in ENDED)
    assert coordinator.get(path)["status"] == "converged"
    for name, service in (("tso", tso), ("coordinator", coordinator)):
        for client in (None, "stranger"):
            with pytest.raises(httpx.TransportError):
                httpx.get(f"{service.url}/healthz", verify=context(name, client), trust_env=False)
    mistrusting = Endpoint("tso", CoordinatorSettings(**outbound | {"tso_ca": files["stranger"][0]}))
    with pytest.raises(OperatorFault, match="CERTIFICATE_VERIFY_FAILED"):
        Caller(mistrusting, print, patience_seconds=0).interface(pair["tso_case"])
