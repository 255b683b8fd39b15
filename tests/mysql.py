"""A real MySQL server on loopback, as `tests.servers` starts the others."""

import subprocess

from tests.servers import Server, programs

_SMALL = ["--skip-log-bin", "--performance-schema=OFF", "--innodb-redo-log-capacity=8M", "--innodb-doublewrite=OFF"]


class MySQL(Server):
    def prepare(self):
        self._server = [programs("mysql-server", "mysqld") / "mysqld", "--no-defaults", f"--datadir={self.folder}/data"]
        self._client = programs("mysql-client", "mysql") / "mysql"
        if self.launch([*self._server, "--initialize-insecure", "--innodb-flush-method=nosync", *_SMALL]).wait():
            raise self.failure()

    def command(self):
        address = ["--bind-address=127.0.0.1", f"--port={self.port}", f"--socket={self.folder}/socket", "--mysqlx=OFF"]
        return [*self._server, *address, "--innodb-flush-method=nosync", *_SMALL]

    def ready(self):
        return not self._run("CREATE DATABASE IF NOT EXISTS book").returncode

    def _run(self, statements):
        address = ["-h", "127.0.0.1", "-P", str(self.port), "-u", "root", "--default-character-set=utf8mb4"]
        command = [self._client, "--no-defaults", *address, "--batch"]
        return subprocess.run(command, input=statements, capture_output=True, encoding="utf-8")

    def sql(self, statements):
        """Run them in the mysql client, and return what it prints: a header and rows, with tabs between the fields."""
        done = self._run(f"USE book;\n{statements}")
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout
