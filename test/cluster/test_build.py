"""What the build takes from its environment, and what the check of src/ finds."""

import json
import os
import shlex
import shutil
import subprocess

import pytest

from harness import PROJECT

GIVEN = {"CPPFLAGS": "-DFROM_CPPFLAGS", "CXXFLAGS": "-fno-plt", "LDFLAGS": "-Wl,-z,nodelete"}
SHARED_FLAGS = {line for line in (PROJECT / "scripts/compiler-flags.txt").read_text().splitlines()
                if line.startswith("-")}
LIBRARIES = {"-lcurl", "-lssl", "-lcrypto", "-lsodium", "-ljansson", "-lzstd", "-lxxhash", "-lfmt"}
SOURCES = {str(file.relative_to(PROJECT)) for file in (PROJECT / "src").rglob("*.cpp")}


@pytest.fixture
def run(tmp_path):
    """Runs a command in a checkout that has nothing built."""
    for name in ("Makefile", "control", "scripts", "src", "test"):
        (tmp_path / name).symlink_to(PROJECT / name)
    return lambda *command, **variables: subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"MAKEFLAGS": ""} | variables, capture_output=True, text=True,
        stdin=subprocess.DEVNULL)


def commands_with(option, done):
    assert done.returncode == 0, done.stderr
    commands = [shlex.split(line) for line in done.stdout.splitlines() if f" {option} " in line]
    assert commands
    return commands


@pytest.mark.parametrize("on_command_line", [False, True], ids=["environment", "command line"])
def test_make_uses_the_given_compiler_and_flags(run, on_command_line):
    given = GIVEN | {"CXX": "other-c++"}
    arguments = [f"{name}={value}" for name, value in given.items()]
    done = run("make", "--dry-run", *arguments) if on_command_line else run("make", "--dry-run", **given)
    for command in commands_with("-c", done):
        assert {"other-c++", GIVEN["CPPFLAGS"], GIVEN["CXXFLAGS"], *SHARED_FLAGS} <= set(command)
    (link,) = commands_with("-shared", done)
    assert {"other-c++", GIVEN["CXXFLAGS"], GIVEN["LDFLAGS"], *LIBRARIES} <= set(link)


@pytest.mark.skipif(not shutil.which("cmake"), reason="cmake is not installed")
def test_cmake_uses_the_same_flags_and_libraries(run, tmp_path):
    done = run("cmake", "-S", PROJECT, "-B", "cmake", "-G", "Unix Makefiles", "-DBUILD_TESTING=OFF", **GIVEN)
    assert done.returncode == 0, done.stderr
    entries = json.loads((tmp_path / "cmake/compile_commands.json").read_text())
    assert {os.path.relpath(entry["file"], PROJECT) for entry in entries} == SOURCES
    for entry in entries:
        assert {GIVEN["CPPFLAGS"], GIVEN["CXXFLAGS"], *SHARED_FLAGS} <= set(shlex.split(entry["command"]))
    link = (tmp_path / "cmake/CMakeFiles/pg_peersync.dir/link.txt").read_text()
    assert {GIVEN["LDFLAGS"], *LIBRARIES} <= set(shlex.split(link))


def translation_units(done):
    units = [[word for word in command if word.endswith(".cpp")] for command in commands_with("-c", done)]
    return [files for files in units if files]


def test_a_folder_is_one_translation_unit(run):
    units = translation_units(run("make", "--dry-run", "UNITY=1"))
    assert sorted(file for files in units for file in files) == sorted(SOURCES)
    without_boost = [files for files in units if "<boost/" not in (PROJECT / files[0]).read_text()]
    folders = [folder for files in without_boost for folder in set(map(os.path.dirname, files))]
    assert len(folders) == len(set(folders)) == len(without_boost)


def test_a_file_that_is_gone_since_the_last_build_is_not_missed(run, tmp_path):
    target = commands_with("src/base/text.cpp", run("make", "--dry-run", "UNITY=1"))[0][-1]
    dependencies = (tmp_path / target).with_suffix(".d")
    dependencies.parent.mkdir(parents=True)
    dependencies.write_text(f"{target}: src/base/gone.cpp\n")
    assert commands_with("src/base/text.cpp", run("make", "--dry-run", "UNITY=1", target))


def test_files_can_be_compiled_one_by_one(run):
    units = translation_units(run("make", "--dry-run", "UNITY=0"))
    assert sorted(units) == [[file] for file in sorted(SOURCES)]


@pytest.mark.parametrize("header, macro, too_old, enough, message", [
    ("curl/curl.h", "LIBCURL_VERSION_NUM", "0x075600", "0x075700",
     "libcurl 7.87 or later, but <curl/curl.h> is older: install a newer libcurl4-openssl-dev"),
    ("openssl/ssl.h", "OPENSSL_VERSION_NUMBER", "0x1010117fL", "0x30000000L",
     "OpenSSL 3.0 or later, but <openssl/ssl.h> is older: install a newer libssl-dev")],
    ids=["libcurl", "OpenSSL"])
def test_an_old_library_is_named_in_one_line(run, tmp_path, header, macro, too_old, enough, message):
    def make_with(version, *goals):
        file = tmp_path / "include" / header
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"#define {macro} {version}\n")
        return run("make", "--silent", *goals, CPPFLAGS=f"-I{tmp_path}/include")

    done = make_with(too_old)
    assert done.returncode != 0
    assert [line for line in done.stderr.splitlines() if not line.startswith("make")] == [
        f"pg_peersync needs {message}"]
    assert make_with(enough, "build/libraries-found").returncode == 0


def test_a_wrong_flag_is_not_taken_for_a_missing_library(run):
    done = run("make", "--silent", CXXFLAGS="--no-such-flag")
    assert done.returncode != 0
    assert "--no-such-flag" in done.stderr and "pg_peersync needs" not in done.stderr


def header(*includes):
    return "// It has a job.\n" + "".join(f'#include "{name}.hpp"\n' for name in includes)


SOUND_TREE = {
    "folders.txt": "# Bottom up.\npg/core  Low.\npg/sql  High.\n\nsend  Out.\nreceive  In.\n",
    "pg/core/guard.hpp": header() + "#if PG_VERSION_NUM >= 160000\n#endif\n",
    "pg/core/guard.cpp": '#include "pg/core/guard.hpp"\n',
    "pg/core/value.hpp": header("pg/core/guard"),
    "pg/sql/query.hpp": header("pg/core/value"),
    "send/routes.hpp": header("pg/sql/query"),
    "receive/pull.hpp": header("pg/sql/query"),
}


@pytest.mark.parametrize("changes, finding", [
    ({}, None),
    ({"pg/core/tree.hpp": header("pg/sql/query")}, "pg/core/tree.hpp:2: pg/sql/query.hpp is not in pg/core"),
    ({"pg/core/tree.hpp": header("../sql/query")}, "pg/core/tree.hpp:2: ../sql/query.hpp is not in pg/core"),
    ({"receive/pull.hpp": header("send/routes")}, "send and receive must not include each other"),
    ({"pg/new/unit.hpp": header()}, "pg/new: the folder has no line in folders.txt"),
    ({"folders.txt": SOUND_TREE["folders.txt"] + "api  Gone.\n"}, "api: the folder is in folders.txt, but"),
    ({"pg/core/guard.cpp": '#include "pg/core/value.hpp"\n'}, "units include each other"),
    ({f"send/unit{number}.cpp": "" for number in range(16)}, "send: the folder has 17 units"),
    ({"send/routes.hpp": "#pragma once\n// Too late.\n"}, "send/routes.hpp:1: a header must open with"),
    ({"send/routes.cpp": "#if PG_VERSION_NUM >= 160000\n"}, "versions belong in pg/"),
], ids=["sound", "up", "relative", "across", "unlisted", "stale", "cycle", "full", "comment", "version"])
def test_the_structure_of_the_sources_is_checked(tmp_path, changes, finding):
    for name, text in (SOUND_TREE | changes).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    done = subprocess.run([PROJECT / "scripts/check-layers", tmp_path], capture_output=True, text=True)
    if finding is None:
        assert (done.returncode, done.stderr) == (0, "")
    else:
        (line,) = done.stderr.splitlines()
        assert done.returncode == 1 and finding in line
