// A FHIR R4 server and validator on loopback: Medplum's router, with its repository in memory.
// Argument: the folder that Medplum is installed in.
import { createServer } from "node:http";
import { createRequire } from "node:module";

const require = createRequire(`${process.argv[2]}/`);
const core = require("@medplum/core");
const { readJson } = require("@medplum/definitions");
const { FhirRouter, MemoryRepository } = require("@medplum/fhir-router");

core.indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
core.indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const [router, repository] = [new FhirRouter(), new MemoryRepository()];

async function answer(method, url, body) {
  if (method === "DELETE") return [core.allOk, repository.clear()];
  // A Bundle's own check leaves out the invariants of the resources in it.
  const resources = body ? [body, ...(body.entry ?? []).map((entry) => entry.resource)] : [];
  resources.forEach((resource) => core.validateResource(resource));
  if (url === "/$validate") return [core.allOk];
  const request = { method, url, body, params: {}, query: {}, config: { transactions: true } };
  return router.handleRequest(request, repository);
}

const server = createServer(async (request, response) => {
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  const body = chunks.length ? JSON.parse(Buffer.concat(chunks)) : undefined;
  const [outcome, resource] = await answer(request.method, request.url, body).catch((error) => [
    core.normalizeOperationOutcome(error),
  ]);
  response.writeHead(core.getStatus(outcome), { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(resource ?? outcome));
});
server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`));
