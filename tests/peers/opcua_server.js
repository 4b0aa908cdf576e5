// An OPC UA server from an independent stack. Usage: node opcua_server.js PKI_DIR
// It trusts the client certificates in PKI_DIR/trusted/certs, prints one line of JSON, and ends when stdin closes.
const net = require("net");

const LOOPBACK = "127.0.0.1";
// node-opcua asks DNS for this machine's full name as it starts. Refused, it falls back on the short one.
require("dns").lookupService = (address, port, done) => done(new Error("no DNS in tests"));
require("os").hostname = () => "localhost";
const ua = require("node-opcua");

const NUMBERS = ["SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "Float", "Double"];

function freePort() {
  return new Promise((resolve) => {
    const probe = net.createServer().listen(0, LOOPBACK, () => {
      const { port } = probe.address();
      probe.close(() => resolve(port));
    });
  });
}

function addPlant(space) {
  space.registerNamespace("urn:peer:other");
  const plant = space.registerNamespace("urn:peer:plant");
  const folder = (browseName) => plant.addObject({ organizedBy: space.rootFolder.objects, browseName });
  const add = (parent, browseName, dataType, value, extra = {}) =>
    plant.addVariable({ componentOf: parent, browseName, nodeId: `s=${browseName}`, dataType, value, ...extra });
  const scalar = (type, value) => ({ dataType: ua.DataType[type], arrayType: ua.VariantArrayType.Scalar, value });

  const types = folder("Types");
  for (const type of NUMBERS) add(types, type, type, scalar(type, type.endsWith("64") ? [0, 0] : 0));
  add(types, "Boolean", "Boolean", scalar("Boolean", false));
  add(types, "Duration", "Duration", scalar("Double", 0));
  add(types, "Enumeration", "ServerState", scalar("Int32", 0));
  add(types, "Number", "Number", scalar("Float", 0));
  add(types, "Empty", "Duration", undefined);
  add(types, "Text", "String", scalar("String", "12.5"));
  add(types, "Array", "Double", { ...scalar("Double", [1, 2]), arrayType: ua.VariantArrayType.Array }, { valueRank: 1 });
  add(types, "Stuck", "Double").setValueFromSource(scalar("Double", 7), ua.StatusCodes.UncertainLastUsableValue);

  const battery = folder("Battery");
  const readOnly = { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" };
  add(battery, "SoC", "Float", scalar("Float", 62.5), readOnly);
  add(battery, "PowerSetpoint", "Float", scalar("Float", 0));
  plant.addAnalogDataItem({
    componentOf: battery,
    browseName: "ActivePower",
    nodeId: "i=7",
    dataType: "Int32",
    value: scalar("Int32", -41500),
    engineeringUnits: ua.standardUnits.watt,
    engineeringUnitsRange: { low: -1e5, high: 1e5 },
    ...readOnly,
  });

  const many = folder("Many");
  for (let n = 0; n < 600; n++) add(many, `Tag${n}`, "Double", scalar("Double", n));
}

async function main() {
  const rootFolder = process.argv[2];
  const server = new ua.OPCUAServer({
    host: LOOPBACK,
    hostname: LOOPBACK,
    port: await freePort(),
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverInfo: { applicationUri: "urn:peer:server" },
    buildInfo: { manufacturerName: "node-opcua", productName: "Peer" },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 100 } },
    serverCertificateManager: new ua.OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false }),
    userCertificateManager: new ua.OPCUACertificateManager({ rootFolder: `${rootFolder}/users` }),
    securityPolicies: ["None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
      (name) => ua.SecurityPolicy[name],
    ),
    userManager: { isValidUser: (user, password) => user === "operator" && password === "pæss word" },
  });
  await server.initialize();
  addPlant(server.engine.addressSpace);
  await server.start();
  console.log(JSON.stringify({ port: server.endpoints[0].port, certificate: server.certificateFile }));
}

process.stdin.on("end", () => process.exit(0)).resume();
main().catch((error) => {
  console.error(error);
  process.exit(1);
});
