// Builds ADT messages with npm's node-hl7-client, sends them to a port, and prints each answer.
import { createRequire } from "node:module";

const [folder, port, born] = process.argv.slice(2);
const { Client, Message } = createRequire(`${folder}/`)("node-hl7-client");

function adt(event, patient, birth, gone) {
  const header = { msh_9_1: "ADT", msh_9_2: event, msh_10: `${event}-${patient}`, msh_11_1: "P" };
  const message = new Message({ messageHeader: header });
  message.set("MSH.12", "2.5.1");
  message.addSegment("EVN").set("1", event);
  message.addSegment("PID");
  message.set("PID.3.1", patient);
  message.set("PID.3.5", "MR");
  message.set("PID.5.1", "Müller & Co|^");
  message.set("PID.7", birth);
  if (gone) message.addSegment("MRG").set("1", gone);
  return message;
}

const messages = [
  adt("A01", "first", born),
  adt("A04", "temporary", born),
  adt("A01", "adult", "19800101"),
  adt("A40", "B", born, "temporary"),
  adt("A03", "B", born),
  adt("A08", "unreadable", "never"),
];
const link = new Client({ host: "127.0.0.1" }).createConnection({ port: Number(port) }, (answer) => {
  const ack = answer.getMessage();
  console.log(["MSA.1", "MSA.2", "ERR.2.3"].map((path) => ack.get(path).toString()).join(" "));
  if (messages.length) link.sendMessage(messages.shift());
  else process.exit(0);
});
link.on("connect", () => link.sendMessage(messages.shift()));
