// A receiver that we did not write: npm's node-hl7-server. It prints what it reads in each message.
// Arguments: the folder that it is installed in, and its port.
import { createRequire } from "node:module";
import net from "node:net";

const [folder, port] = process.argv.slice(2);
const { Server } = createRequire(`${folder}/`)("node-hl7-server");

// Its own `bindAddress` has no effect, and it would listen on every interface.
const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (options, done) {
  return listen.call(this, { port: options.port, host: "127.0.0.1" }, done);
};

const inbound = new Server().createInbound({ port: Number(port) }, async (request, response) => {
  const message = request.getMessage();
  const answers = {};
  message.get("OBX").forEach((each) => {
    answers[each.get("3.1").toString()] = each.get("5.1").toString();
  });
  const read = { patient: message.get("PID.3.1").toString(), name: message.get("PID.5.1").toString() };
  console.log(JSON.stringify({ ...read, answers }));
  await response.sendResponse("AA");
});
inbound.on("listen", () => console.log("listening"));
