"""Each way to log in, against a real broker that checks it and enforces the documented ACLs.

Like a hosted one, it also refuses some settings of new topics.
"""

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

from monitor.log.base import Topics
from monitor.log.kafka.clients import Cluster
from monitor.log.kafka.log import KafkaLog
from monitor.log.kafka.topics import describe
from tools.deployment import ROOT, Deployment, command, eventually
from tools.kafka.broker import Broker, free_port

pytestmark = pytest.mark.slow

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
        "aws_msk_iam": "Hosted$IamLogin required",
        "scram-sha-512": f"{LOGINS}.scram.ScramLoginModule required",
        "plain": f'{LOGINS}.plain.PlainLoginModule required user_monitor="{PASSWORD}"',
        "oauthbearer": f"{LOGINS}.oauthbearer.OAuthBearerLoginModule required "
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
        "create.topic.policy.class.name": "Hosted$Policy",
    } | {
        f"listener.name.sasl_ssl.{mechanism}.sasl.jaas.config": f"{module};"
        for mechanism, module in modules.items()
    }
    user = ["--add-scram", f"SCRAM-SHA-512=[name=monitor,password={PASSWORD}]"]
    broker = Broker(settings=settings, format_options=user)
    broker.add_plugins(ROOT / "tests" / "support" / "Hosted.java")
    with broker:
        broker.addresses, broker.certificates = addresses, directory
        yield broker


def grant_documented_acls(broker, group, topic, but=()):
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
        if operation not in but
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
    elif mechanism == "AWS_MSK_IAM":
        text += f'sasl_mechanism = "{mechanism}"\n'
    elif mechanism == "OAUTHBEARER":
        text += f'sasl_mechanism = "{mechanism}"\n[kafka.oauth]\ntoken_url = "{token_url}"\n'
        text += 'client_id = "monitor"\nclient_secret = { env = "SECRET" }\n'
    else:
        text += f'sasl_mechanism = "{mechanism}"\nsasl_plain_username = "monitor"\n'
        text += 'sasl_plain_password = { env = "SECRET" }\n'
    return secured.addresses[protocol], text


def environment_with(secret):
    """Made-up AWS credentials, and no way to look for others."""
    return {key: value for key, value in os.environ.items() if not key.startswith("AWS_")} | {
        "SECRET": secret,
        "AWS_ACCESS_KEY_ID": "MADEUP" if secret == PASSWORD else "UNKNOWN",
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_DEFAULT_REGION": "test-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


@pytest.mark.parametrize(
    "mechanism", ["SCRAM-SHA-512", "PLAIN", "OAUTHBEARER", "AWS_MSK_IAM", None]
)
def test_the_daemon_logs_in_and_needs_only_the_documented_acls(
    secured, token_url, tmp_path, unique, mechanism
):
    address, lines = login(secured, mechanism, token_url)
    environment = environment_with(PASSWORD)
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
        ("AWS_MSK_IAM", "wrong-horse", "broker", "refused the login"),
        ("OAUTHBEARER", "wrong-horse", "broker", "OAuth server gave no token"),
        ("SCRAM-SHA-512", PASSWORD, "monitor", "certificate verify failed"),
    ],
)
def test_a_failed_login_names_its_cause_and_not_the_secret(
    secured, token_url, tmp_path, mechanism, secret, authority, cause
):
    address, lines = login(secured, mechanism, token_url, authority)
    environment = environment_with(secret)
    with Deployment(tmp_path, address) as deployment:
        daemon = deployment.launch(deployment.configure(FAMILY, lines), env=environment)

        eventually(lambda: cause in str(daemon.events("log unavailable, will retry")), cause, 30)

        assert not daemon.answers("/-/ready")
        assert secret not in daemon.output


def test_aws_without_a_region_is_refused_before_any_login(secured, tmp_path):
    address, lines = login(secured, "AWS_MSK_IAM")
    config = Deployment(tmp_path, address).configure(FAMILY, lines)
    environment = environment_with(PASSWORD)
    del environment["AWS_DEFAULT_REGION"]

    result = command("run", config, env=environment)

    assert (result.returncode, "Set AWS_DEFAULT_REGION" in result.stderr) == (2, True)


def test_topics_come_as_near_to_their_layout_as_the_policy_allows(secured, unique):
    cluster = Cluster(servers=[secured.address], group=unique)
    with closing(KafkaLog(cluster, Topics.of(unique))) as log, closing(cluster.admin()) as admin:
        log.prepare([])

        settings = describe(admin, [log.topics.state])[log.topics.state].settings
        assert log.inspect([]).problems == []
    assert settings["cleanup.policy"] == "compact"
    assert (int(settings["segment.bytes"]), int(settings["segment.ms"])) == (50 * 2**20, 14_400_000)


def test_it_says_what_topics_it_needs_and_runs_once_they_are_made(secured, tmp_path, unique):
    address, lines = login(secured, "PLAIN")
    operator, environment = Deployment(tmp_path, secured.address), environment_with(PASSWORD)
    with Deployment(tmp_path, address, unique) as deployment:
        operator.create_topic(deployment.topic)
        grant_documented_acls(secured, unique, deployment.topic, but={"Create", "Delete"})
        daemon = deployment.launch(deployment.configure(FAMILY, lines), env=environment)
        (outage, *_) = eventually(lambda: daemon.events("log unavailable, will retry"))
        assert f'"{unique}.state" with partitions=8, cleanup.policy=compact' in outage["cause"]

        script = command("topics", daemon.config, env=environment).stdout
        needs = re.findall(r'# Required: "(.*)" with partitions=(\d+)(.*)\. The rest', script)
        for name, partitions, settings in needs:
            required = dict(re.findall(r", (\S+)=([^,]+)", settings))
            operator.create_topic(name, int(partitions), **required)

        daemon.wait_until_ready().post(deployment.topic, "50").raise_for_status()
        assert [made["decision"] for made in daemon.wait_for(1)] == ["reject"]
        assert daemon.stop() == 0
        assert daemon.events("evidence cannot be trimmed")
