// node opcua_client.js URL PKI_FOLDER TOKEN KW [encrypt]: as a DMS would, browse the site, read it and set a schedule.
const { AttributeIds, DataType, MessageSecurityMode, OPCUAClient, SecurityPolicy, UserTokenType } = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const [url, rootFolder, token, kw, encrypt] = process.argv.slice(2);

async function main() {
  const client = OPCUAClient.create({
    clientCertificateManager: new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true }),
    connectionStrategy: { maxRetry: 0 },
    transportTimeout: 60000,
    ...(encrypt && { securityMode: MessageSecurityMode.SignAndEncrypt, securityPolicy: SecurityPolicy.Basic256Sha256 }),
  });
  await client.connect(url);
  const session = await client.createSession({ type: UserTokenType.UserName, userName: "dms", password: token });
  const index = (await session.readNamespaceArray()).indexOf("urn:mgcc:upward");
  const values = {};
  for (const { nodeId, browseName } of (await session.browse(`ns=${index};s=site`)).references) {
    values[browseName.name] = (await session.read({ nodeId, attributeId: AttributeIds.Value })).value.value;
  }
  const writes = [["schedule_kw", DataType.Double, Number(kw)], ["schedule_enabled", DataType.Boolean, true], ["heartbeat", DataType.UInt16, 1]];
  const results = await session.write(
    writes.map(([name, dataType, value]) => ({ nodeId: `ns=${index};s=${name}`, attributeId: AttributeIds.Value, value: { value: { dataType, value } } })),
  );
  await session.close();
  await client.disconnect();
  console.log(JSON.stringify({ values, results: results.map((each) => each.name) }));
}

main().then(() => process.exit(0), (error) => (console.error(error), process.exit(1)));
