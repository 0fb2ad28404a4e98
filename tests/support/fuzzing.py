"""Requests that schemathesis makes up from the OpenAPI document, sent to a service of our own."""

import subprocess
import sys

from tests.support.markets import load_demo

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)


def fuzz(deployment, examples, phases="examples,fuzzing"):
    """With so many examples for each operation. Returns how many requests were answered."""
    server = deployment.serve()
    api = server.api()
    load_demo(api)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{api.http.base_url}/openapi.json"]
    command += ["--checks", ",".join(CHECKS), "--seed", "1", "--max-examples", str(examples)]
    command += ["--phases", phases, "--suppress-health-check", "all"]
    done = subprocess.run(
        command, cwd=deployment.folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout[-6000:] + str(server.events("request crashed")[:2])
    return len(server.events("request"))
