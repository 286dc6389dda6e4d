"""The ways in which the extension reaches a server. Each is installed into a private copy of PostgreSQL."""

import json
import os
import re
import subprocess
import zipfile
from pathlib import Path

import pytest

from harness import PROJECT, Installation, Pair, Server, counts
from harness.installation import make, postgres_major

MAJOR = postgres_major()
VERSION = json.loads((PROJECT / "META.json").read_text())["version"]


def output_of(*command, **options):
    return subprocess.check_output(command, text=True, env=os.environ | {"MAKEFLAGS": ""}, **options).strip()


def made_by(*arguments):
    """The file that make names in its last line."""
    return Path(output_of("make", "--silent", *arguments, cwd=PROJECT).splitlines()[-1])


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
    if os.environ.get("DEBIAN_FLAGS"):
        return made_by("deb", "WERROR=0")
    # Without Debian's compiler flags, ccache has the objects from the checkout's own build.
    return made_by("deb", "DEB_CPPFLAGS_SET=", "DEB_CXXFLAGS_SET=")


def test_the_package_installs_and_pulls(package):
    def install(root):
        # This root knows of no other package; the next test looks at the dependencies.
        (root / "var/lib/dpkg").mkdir(parents=True)
        output_of("dpkg", f"--root={root}", f"--log={root}/dpkg.log", "--force-depends,not-root,bad-path",
                  "--install", package, stderr=subprocess.STDOUT)

    assert output_of("dpkg-deb", "--show", package).split() == [f"postgresql-{MAJOR}-peersync", VERSION]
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


def test_lintian_accepts_the_source_and_the_package(package):
    (changes,) = (package.parent / "deb").glob("*.changes")
    assert ".dsc" in changes.read_text()
    done = subprocess.run(["lintian", "--fail-on=error,warning", changes], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_archive_for_pgxn_builds_installs_and_pulls(tmp_path):
    # Like PGXN's client, this leaves no script executable.
    with zipfile.ZipFile(made_by("dist")) as archive:
        archive.extractall(tmp_path)
    (source,) = tmp_path.iterdir()
    meta = json.loads((source / "META.json").read_text())
    assert source.name == f"{meta['name']}-{meta['version']}"
    assert all((source / meta["provides"]["pg_peersync"][key]).is_file() for key in ("file", "docfile"))
    assert_pulls(Installation.create_with(lambda root: make("install", f"DESTDIR={root}", source=source)))


def test_a_clone_builds_installs_and_pulls(tmp_path):
    output_of("git", "clone", "--quiet", PROJECT.as_uri(), tmp_path)
    assert_pulls(Installation.create_with(lambda root: make("install", f"DESTDIR={root}", source=tmp_path)))
