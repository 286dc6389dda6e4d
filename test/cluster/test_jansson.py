"""jansson and PostgreSQL both have a function json_object."""

import subprocess

import pytest

from harness import refused

# What matters of jansson's parser: it calls a function that its library exports.
PARSER = "void *json_object(void) { return 0; } void *json_loadb(void) { return json_object(); }"


@pytest.mark.parametrize("calls", ["-fplt", "-fno-plt"])
def test_a_jansson_that_would_call_the_servers_function_is_refused(installation, new_server, monkeypatch,
                                                                   calls):
    library = installation.new_folder("jansson") / "libparser.so"
    subprocess.run(["cc", "-shared", "-fPIC", calls, "-o", library, "-x", "c", "-"], input=PARSER, text=True,
                   umask=0o022, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    server = new_server()
    with refused("not_supported", "jansson", str(library), "-Bsymbolic-functions"):
        server.create_database().call("sync_get_config")
