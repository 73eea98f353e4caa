// An OpenID provider on loopback: npm's oidc-provider, with its own login and consent pages.
// Arguments: the folder that it is installed in, a JSON file of people, its port, and for TLS
// a key and a certificate.
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { createRequire } from "node:module";

const [folder, peopleFile, port, ...tls] = process.argv.slice(2);
const [key, cert] = tls.map((file) => readFileSync(file));
const issuer = key ? `https://localhost:${port}` : `http://127.0.0.1:${port}`;
const { default: Provider } = await import(createRequire(`${folder}/`).resolve("oidc-provider"));

const provider = new Provider(issuer, {
  clients: [{
    client_id: "eegd",
    client_secret: "a secret",
    application_type: "native", // So the console may be on any port.
    redirect_uris: ["http://127.0.0.1/login/callback"],
  }, {
    client_id: "sender", // Of results, to a FHIR server.
    client_secret: "a: b+c",
    grant_types: ["client_credentials"],
    response_types: [],
    redirect_uris: [],
  }],
  features: { clientCredentials: { enabled: true } },
  pkce: { required: () => true },
  claims: { profile: ["preferred_username", "groups", "realm_access"], email: ["email"] },
  conformIdTokenClaims: false,
  findAccount: (_context, sub) => ({
    accountId: sub,
    // `use` is id_token or userinfo.
    claims: (use) => ({ sub, ...JSON.parse(readFileSync(peopleFile))[sub][use] }),
  }),
});
const server = key ? createServer({ key, cert }, provider.callback()) : provider;
server.listen(port, "127.0.0.1", () => console.log(`at ${issuer}`));
