"""A private copy of PostgreSQL with the extension installed into it.

PostgreSQL finds its libraries and extensions relative to its own executable, so a copy that keeps the
folders' relative places needs nothing from, and writes nothing to, the system's PostgreSQL folders.
Conda's builds know their folders by absolute paths instead, which are rewritten in the copy.
"""

import os
import pwd
import re
import shutil
import stat
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

PROJECT = Path(__file__).resolve().parents[2]
SUPERUSER = "postgres"
PG_CONFIG = os.environ.get("PG_CONFIG", "pg_config")

_NEEDLESS = shutil.ignore_patterns("pg_peersync*", "bitcode", "man", "doc", "terminfo", "*.a")


def pg_config(option: str, program: str = PG_CONFIG) -> str:
    return subprocess.check_output([program, option], text=True).strip()


def postgres_major() -> int:
    return int(re.findall(r"\d+", pg_config("--version"))[0])


def make(*arguments: str, source: Path = PROJECT) -> None:
    """Runs our Makefile, which takes PG_CONFIG, OPTIMIZE and WERROR from the environment."""
    environment = {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "DESTDIR")}
    subprocess.run(["make", "--silent", f"--jobs={len(os.sched_getaffinity(0))}", *arguments],
                   cwd=source, env=environment, umask=0o022, check=True)


def clean_environment() -> dict[str, str]:
    """The environment without PGHOST and its like, which could lead a program to someone's real cluster."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PG")} | {"LC_ALL": "C"}


def _server_account() -> pwd.struct_passwd | None:
    """PostgreSQL refuses to run as root, so root's servers run as an account that owns nothing else."""
    return pwd.getpwnam("nobody") if os.geteuid() == 0 else None


def _scratch_folder() -> Path:
    """A new folder that the servers' account can reach, wherever the checkout and TMPDIR are."""
    parent = Path(tempfile.gettempdir()).resolve()
    if not all(folder.stat().st_mode & stat.S_IXOTH for folder in (parent, *parent.parents)):
        parent = Path("/tmp")
    folder = Path(tempfile.mkdtemp(prefix="peersync-", dir=parent))
    folder.chmod(0o755)
    return folder


def _rewrite_prefix(program: Path, old: Path, new: Path) -> None:
    """Does what conda does when it installs a program, which has spare zero bytes after each path."""
    def rewritten(found: re.Match[bytes]) -> bytes:
        text = found[1].replace(bytes(old), bytes(new))
        if len(text) >= len(found[0]):
            raise RuntimeError(f"{new} is too long a path for {program.name}; set TMPDIR to a shorter one")
        return text.ljust(len(found[0]), b"\0")

    contents = program.read_bytes()
    if contents.startswith(b"\x7fELF") and bytes(old) in contents:
        program.write_bytes(re.sub(b"(%b[^\0]*)\0+" % re.escape(bytes(old)), rewritten, contents))


@dataclass(frozen=True)
class Installation:
    root: Path

    @classmethod
    def create(cls) -> "Installation":
        """Builds the extension if it is out of date, and installs it into a new copy of PostgreSQL."""
        make("all")
        return cls.create_with(lambda root: make("install", f"DESTDIR={root}"))

    @classmethod
    def create_with(cls, install: Callable[[Path], object], postgres: str = PG_CONFIG) -> "Installation":
        """A new copy of the PostgreSQL with this pg_config. `install` puts the extension below its root."""
        installation = cls(_scratch_folder())
        try:
            installation._copy_postgres(postgres)
            install(installation.root)
            installation._initdb()
        except BaseException:
            installation.remove()
            raise
        return installation

    def remove(self) -> None:
        shutil.rmtree(self.root)

    def __enter__(self) -> "Installation":
        return self

    def __exit__(self, *_: object) -> None:
        self.remove()

    def program(self, name: str) -> Path:
        return self.root / "bin" / name

    def new_folder(self, name: str) -> Path:
        """An empty folder that belongs to the servers' account."""
        folder = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.root))
        if account := _server_account():
            os.chown(folder, account.pw_uid, account.pw_gid)
        return folder

    def new_data_directory(self, name: str) -> Path:
        folder = self.new_folder(name)
        self.run_as_server("cp", "-a", f"{self.root}/template/.", folder)
        return folder

    def run_as_server(self, *command: str | Path) -> None:
        process = self.start_as_server(*command, stdout=subprocess.PIPE)
        output, _ = process.communicate()
        if process.returncode != 0:
            raise RuntimeError(f"failed: {' '.join(map(str, command))}\n{output.decode(errors='replace')}")

    def start_as_server(self, *command: str | Path, **options: Any) -> "subprocess.Popen[bytes]":
        if account := _server_account():
            options |= {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}
        # A PostgreSQL that has been moved may not find its own libpq, which postgres_fdw needs.
        libraries = {"LD_LIBRARY_PATH": str((self.root / "bin").resolve().with_name("lib"))}
        return subprocess.Popen(command, cwd=self.root, env=clean_environment() | libraries, **options)

    def _copy_postgres(self, postgres: str) -> None:
        # copytree's own test for dangling links takes every relative one for such.
        def unwanted(folder: str, names: list[str]) -> set[str]:
            return _NEEDLESS(folder, names) | {name for name in names if not Path(folder, name).exists()}

        for option in ("--bindir", "--pkglibdir", "--sharedir"):
            folder = pg_config(option, postgres)
            shutil.copytree(folder, self.root / folder.lstrip("/"), ignore=unwanted, dirs_exist_ok=True)
        (self.root / "bin").symlink_to(self.root / pg_config("--bindir", postgres).lstrip("/"))
        regress = Path(pg_config("--pgxs", postgres)).parents[1] / "test/regress/pg_regress"
        shutil.copy(regress, self.program("pg_regress"))
        prefix = Path(pg_config("--bindir", postgres)).parent
        if (prefix / "conda-meta").is_dir():
            copy = self.root / prefix.relative_to("/")
            for program in [*copy.glob("bin/*"), *copy.glob("lib/lib*.so*")]:
                _rewrite_prefix(program, prefix, copy)
        subprocess.run(["chmod", "-R", "a+rX", self.root], check=True)

    def _initdb(self) -> None:
        template = self.new_folder("template").rename(self.root / "template")
        self.run_as_server(self.program("initdb"), "--no-sync", "--auth=trust", f"--username={SUPERUSER}",
                           "--encoding=UTF8", "--locale=C", template)
