"""A FHIR R4 server and validator that we did not write: npm's Medplum. `make test` installs it."""

import json
import subprocess
import sys
from pathlib import Path

import httpx
import jsonschema

FOLDER = Path(sys.prefix, "node")
_SCHEMA = FOLDER / "node_modules/@medplum/definitions/dist/fhir/r4/fhir.schema.json"


class Medplum:
    def __init__(self):
        command = ["node", Path(__file__).with_suffix(".mjs"), FOLDER]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self._definitions = json.loads(_SCHEMA.read_text())["definitions"]
        self.url = self._process.stdout.readline().strip()
        assert self.url, f"Medplum did not start; `make test` installs it in {FOLDER}"
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=30)

    def problems(self, bundle):
        """What breaks R4's structures and invariants, or its JSON Schema, which lists the codes."""
        answer = self.client.post("/$validate", json=bundle)
        found = [] if answer.is_success else list(map(json.dumps, answer.json()["issue"]))
        for resource in (entry["resource"] for entry in bundle.get("entry", ())):
            schema = {"$ref": f"#/definitions/{resource['resourceType']}"}
            check = jsonschema.Draft6Validator(schema | {"definitions": self._definitions})
            found += [error.message for error in check.iter_errors(resource)]
        return found

    def valid(self, bundle):
        """The resources of a bundle, which must be valid."""
        assert self.problems(bundle) == []
        return [entry["resource"] for entry in bundle.get("entry", ())]

    def add(self, resource):
        answer = self.client.post(f"/{resource['resourceType']}", json=resource)
        return answer.raise_for_status().json()

    def every(self, kind):
        found = self.client.get(f"/{kind}", params={"_count": 100_000}).raise_for_status().json()
        return [entry["resource"] for entry in found.get("entry", ())]

    def clear(self):
        self.client.delete("/").raise_for_status()

    def close(self):
        self.client.close()
        with self._process:
            self._process.kill()
