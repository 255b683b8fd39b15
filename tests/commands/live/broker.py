"""Apache Kafka on loopback, fetched by Maven, for the tests, the benchmark and the demonstration."""

import hashlib
import os
import re
import shutil
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack
from pathlib import Path

from connectors.files import atomic

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vintage-engine"
QUICK_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
USER, PASSWORD = "modeller", "a-test-password"
PROTOCOLS = {
    "PLAIN": "PLAINTEXT",
    "SASL": "SASL_PLAINTEXT",
    "TLS": "SSL",
    "BOTH": "SASL_SSL",
    "CONTROLLER": "PLAINTEXT",
}
START_SECONDS = 180


def missing_tools():
    return [tool for tool, found in (("java", _java_release() >= 17), ("mvn", shutil.which("mvn"))) if not found]


def _java_release():
    """0 if there is none. macOS has a `java` command even then."""
    said = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr if shutil.which("java") else ""
    release = re.search(r'version "(\d+)', said)
    return int(release[1]) if release else 0


def class_path():
    """The jars of the pinned release. Maven is asked once."""
    cached = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}.classpath"
    if not cached.exists() or not all(Path(jar).exists() for jar in cached.read_text().split(os.pathsep)):
        with atomic(cached) as scratch:
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"
            run_tool(["mvn", "--quiet", "--batch-mode", "--file", POM, goal, f"-Dmdep.outputFile={scratch}"])
    return cached.read_text()


def free_ports(count):
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def run_tool(command, stdin=subprocess.DEVNULL):
    done = subprocess.run(command, stdin=stdin, capture_output=True, text=True, timeout=900)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


class Broker:
    """One node that is both broker and controller. With `secure`, it also listens for SASL, mutual TLS and both."""

    def __init__(self, folder, secure=False):
        self.folder = Path(folder)
        self.secure = secure
        names = list(PROTOCOLS) if secure else ["PLAIN", "CONTROLLER"]
        self.ports = dict(zip(names, free_ports(len(names)), strict=True))
        self.certificate, self.key = self.folder / "certificate.pem", self.folder / "key.pem"
        self._properties = self.folder / "server.properties"
        self._process = None

    def __enter__(self):
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in self._settings().items()))
        logins = ["--add-scram", f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"] if self.secure else []
        cluster = ["--cluster-id", uuid.uuid4().hex[:21] + "A", "--config", self._properties]
        run_tool(self._java("kafka.tools.StorageTool", "format", *cluster, *logins))
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def url(self, topic, listener="PLAIN"):
        return f"kafka://{self.host(listener)}/{topic}"

    def host(self, listener="PLAIN"):
        return f"127.0.0.1:{self.ports[listener]}"

    def console_producer(self, topic, lines, *options):
        """Send each line of an open file with Kafka's own Java program."""
        place = ["--bootstrap-server", self.host(), "--topic", topic]
        run_tool(self._java("org.apache.kafka.tools.ConsoleProducer", *place, *options), lines)

    def start(self):
        log = self.folder / "broker.log"
        with log.open("ab") as output:
            command = self._java("kafka.Kafka", self._properties)
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + START_SECONDS
            while not self._listening():
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-4000:]}")
                time.sleep(0.1)
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self._process.kill()
        self._process.wait()

    def restart(self):
        self.kill()
        self.start()

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.ports["PLAIN"])) == 0

    def _java(self, main_class, *arguments):
        return ["java", *QUICK_JVM, "-cp", class_path(), main_class, *map(str, arguments)]

    def _settings(self):
        listeners = ",".join(f"{name}://{self.host(name)}" for name in self.ports)
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.host('CONTROLLER')}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAIN",
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(f"{name}:{PROTOCOLS[name]}" for name in self.ports),
            "log.dirs": (self.folder / "data").as_posix(),
            "num.network.threads": 1,
            "num.io.threads": 2,
            "log.cleaner.dedupe.buffer.size": 2**22,
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
            "group.initial.rebalance.delay.ms": 0,
            # After a kill, the node cannot register again until its old session has run out.
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            **(self._security() if self.secure else {}),
        }

    def _security(self):
        """One self-signed certificate serves as the broker's, the client's and the authority's."""
        subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-days", "2"]
        files = ["-keyout", self.key, "-out", self.certificate]
        run_tool(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, *files])
        store = self.folder / "store.pem"
        store.write_text(self.key.read_text() + self.certificate.read_text())
        module = "org.apache.kafka.common.security"
        plain = f'{module}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        scram = f"{module}.scram.ScramLoginModule required;"
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": store.as_posix(),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate.as_posix(),
            "listener.name.tls.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            **{f"listener.name.{name}.plain.sasl.jaas.config": plain for name in ("sasl", "both")},
            **{f"listener.name.{name}.scram-sha-512.sasl.jaas.config": scram for name in ("sasl", "both")},
        }
