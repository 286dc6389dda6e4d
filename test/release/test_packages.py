"""The ways in which the extension reaches a server. Each is installed into a private copy of PostgreSQL."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import PROJECT, Installation, Pair, Server, counts
from harness.installation import make, pg_config

MAJOR = re.search(r"\d+", pg_config("--version"))[0]


def output_of(*command, **options):
    return subprocess.check_output(command, text=True, env=os.environ | {"MAKEFLAGS": ""}, **options).strip()


def assert_pulls(installation):
    with installation, Server(installation, "installed") as server:
        pair = Pair(server.create_database(), server.create_database()).connect()
        pair.sender.run("CREATE TABLE note AS SELECT generate_series(1, 3) AS id")
        assert counts(pair.pull("note", create_missing=True)) == {"note": (3, 0, 0, 0)}
        pair.assert_same("note")
        server.stop()
        server.check_log()


@pytest.fixture(scope="module")
def package():
    return Path(output_of("make", "--silent", "deb", cwd=PROJECT).splitlines()[-1])


def test_the_package_installs_and_pulls(package):
    def install(root):
        # This root knows of no other package; the next test looks at the dependencies.
        (root / "var/lib/dpkg").mkdir(parents=True)
        output_of("dpkg", f"--root={root}", f"--log={root}/dpkg.log", "--force-depends,not-root,bad-path",
                  "--install", package, stderr=subprocess.STDOUT)

    assert output_of("dpkg-deb", "--field", package, "Package") == f"postgresql-{MAJOR}-peersync"
    assert_pulls(Installation.create_with(install))


def test_the_package_depends_on_all_that_it_loads(package, tmp_path):
    output_of("dpkg-deb", "--extract", package, tmp_path)
    (library,) = tmp_path.rglob("pg_peersync.so")
    needed = re.findall(r"NEEDED +(\S+)", output_of("objdump", "--private-headers", library))
    declared = {entry.split()[0] for entry in output_of("dpkg-deb", "--field", package, "Depends").split(",")}
    assert needed and f"postgresql-{MAJOR}" in declared
    files = output_of("dpkg", "--listfiles", *declared).splitlines()
    assert set(needed) <= {Path(file).name for file in files}
    assert f"Inst postgresql-{MAJOR}-peersync" in output_of("apt-get", "install", "--simulate", package)


def test_a_clone_builds_installs_and_pulls(tmp_path):
    output_of("git", "clone", "--quiet", PROJECT.as_uri(), tmp_path)
    assert_pulls(Installation.create_with(lambda root: make("install", f"DESTDIR={root}", source=tmp_path)))
