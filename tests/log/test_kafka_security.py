"""Each way to log in, against a real broker that checks it and enforces the documented ACLs."""

import base64
import json
import os
import re
import subprocess
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka.admin import ACLResourcePatternType as PatternType

from tools.deployment import ROOT, Deployment, eventually
from tools.kafka.broker import Broker, free_port

PASSWORD = "correct-horse-battery"
FAMILY = '[[family]]\nname = "f"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\n'
LOGINS = "org.apache.kafka.common.security"
RESOURCES = {
    "Topic": ResourceType.TOPIC,
    "Group": ResourceType.GROUP,
    "TransactionalId": ResourceType.TRANSACTIONAL_ID,
}


def make_certificate(directory, name):
    key, certificate = directory / f"{name}.key", directory / f"{name}.crt"
    arguments = "req -x509 -newkey rsa:2048 -nodes -days 2 -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [
            "openssl",
            *arguments.split(),
            "-subj",
            f"/CN={name}",
            "-keyout",
            key,
            "-out",
            certificate,
        ],
        check=True,
        capture_output=True,
    )
    (directory / f"{name}.pem").write_text(key.read_text() + certificate.read_text())


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    directory = tmp_path_factory.mktemp("certificates")
    for name in ("broker", "monitor"):
        make_certificate(directory, name)
    addresses = {protocol: f"127.0.0.1:{free_port()}" for protocol in ("SASL_SSL", "SSL")}
    modules = {
        "scram-sha-512": "scram.ScramLoginModule required",
        "plain": f'plain.PlainLoginModule required user_monitor="{PASSWORD}"',
        "oauthbearer": "oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="broker"',
    }
    settings = {
        "extra.listeners": ",".join(f"{name}://{at}" for name, at in addresses.items()),
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,"
        "SASL_SSL:SASL_SSL",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": directory / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": directory / "monitor.crt",
        "listener.name.ssl.ssl.client.auth": "required",
        "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
        "sasl.enabled.mechanisms": ",".join(modules).upper(),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    } | {
        f"listener.name.sasl_ssl.{mechanism}.sasl.jaas.config": f"{LOGINS}.{module};"
        for mechanism, module in modules.items()
    }
    user = ["--add-scram", f"SCRAM-SHA-512=[name=monitor,password={PASSWORD}]"]
    with Broker(settings=settings, format_options=user) as broker:
        broker.addresses, broker.certificates = addresses, directory
        yield broker


def grant_documented_acls(broker, group, topic):
    pattern = r"^\| (Topic|Group|TransactionalId) \| (\w+) `(.*)` \| (.*?) \|"
    rows = re.findall(pattern, (ROOT / "docs" / "security.md").read_text(), re.MULTILINE)
    acls = [
        ACL(
            "User:monitor",
            "*",
            ACLOperation[re.sub(r"(?<=.)(?=[A-Z])", "_", operation).upper()],
            ACLPermissionType.ALLOW,
            ResourcePattern(
                RESOURCES[kind],
                name.replace("GROUP", group).replace("SOURCE", topic),
                PatternType[matching.upper()],
            ),
        )
        for kind, matching, name, operations in rows
        for operation in operations.split(", ")
    ]
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        admin.create_acls(acls)


@pytest.fixture
def token_url():
    """An OAuth server, whose unsigned tokens Kafka's default validator takes."""

    def encoded(part):
        return base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")

    class Issuer(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            offered = base64.b64decode(self.headers["Authorization"].split()[1]).decode()
            claims = {"sub": "monitor", "iat": time.time() - 5, "exp": time.time() + 600}
            token = f"{encoded({'alg': 'none'})}.{encoded(claims)}."
            self.send_response(200 if offered == f"monitor:{PASSWORD}" else 401)
            self.end_headers()
            self.wfile.write(json.dumps({"access_token": token, "expires_in": 600}).encode())

    with HTTPServer(("127.0.0.1", 0), Issuer) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/token"
        server.shutdown()


def login(secured, mechanism, token_url=None, authority="broker"):
    """The listener's address, and the lines that follow [kafka]."""
    protocol, files = "SASL_SSL" if mechanism else "SSL", secured.certificates
    text = f'session_timeout = 4\n[kafka.client]\nsecurity_protocol = "{protocol}"\n'
    text += f'ssl_cafile = "{files}/{authority}.crt"\n'
    if mechanism is None:
        text += f'ssl_certfile = "{files}/monitor.crt"\nssl_keyfile = "{files}/monitor.key"\n'
    elif mechanism == "OAUTHBEARER":
        text += f'sasl_mechanism = "{mechanism}"\n[kafka.oauth]\ntoken_url = "{token_url}"\n'
        text += 'client_id = "monitor"\nclient_secret = { env = "SECRET" }\n'
    else:
        text += f'sasl_mechanism = "{mechanism}"\nsasl_plain_username = "monitor"\n'
        text += 'sasl_plain_password = { env = "SECRET" }\n'
    return secured.addresses[protocol], text


@pytest.mark.parametrize("mechanism", ["SCRAM-SHA-512", "PLAIN", "OAUTHBEARER", None])
def test_the_daemon_logs_in_and_needs_only_the_documented_acls(
    secured, token_url, tmp_path, unique, mechanism
):
    address, lines = login(secured, mechanism, token_url)
    environment = os.environ | {"SECRET": PASSWORD}
    with Deployment(tmp_path, address, unique) as deployment:
        Deployment(tmp_path, secured.address).create_topic(deployment.topic)
        grant_documented_acls(secured, unique, deployment.topic)
        daemon = deployment.launch(deployment.configure(FAMILY, lines), env=environment)

        daemon.wait_until_ready().post(
            deployment.topic, "50", Idempotency_Key="k"
        ).raise_for_status()

        assert [made["decision"] for made in daemon.wait_for(1)] == ["reject"]
        assert daemon.stop() == 0
        assert PASSWORD not in daemon.output
        assert "Authoriz" not in daemon.output


@pytest.mark.parametrize(
    ("mechanism", "secret", "authority", "cause"),
    [
        ("SCRAM-SHA-512", "wrong-horse", "broker", "refused the login"),
        ("OAUTHBEARER", "wrong-horse", "broker", "OAuth server gave no token"),
        ("SCRAM-SHA-512", PASSWORD, "monitor", "certificate verify failed"),
    ],
)
def test_a_failed_login_names_its_cause_and_not_the_secret(
    secured, token_url, tmp_path, mechanism, secret, authority, cause
):
    address, lines = login(secured, mechanism, token_url, authority)
    environment = os.environ | {"SECRET": secret}
    with Deployment(tmp_path, address) as deployment:
        daemon = deployment.launch(deployment.configure(FAMILY, lines), env=environment)

        eventually(lambda: cause in str(daemon.events("log unavailable, will retry")), cause, 30)

        assert not daemon.answers("/-/ready")
        assert secret not in daemon.output
