// Runs a position-fee round at the instrument's mark, and prints its records as they arrive.
//
//   node round.js ROUND_ID INSTRUMENT RATE
//
// It reads POSFEE_TARGET, POSFEE_TLS_CA and POSFEE_TOKEN or POSFEE_TOKEN_FILE, as the CLI does.

import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const api = grpc.loadPackageDefinition(
  protoLoader.loadSync(["posfee/v1/control.proto", "posfee/v1/records.proto"], {
    includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
    // A JavaScript number cannot hold every size or sequence. Amounts are strings already.
    longs: String,
    enums: String,
    defaults: true,
    oneofs: true,
  }),
).posfee.v1;

function connect(env) {
  const target = env.POSFEE_TARGET ?? "127.0.0.1:50051";
  const credentials = env.POSFEE_TLS_CA
    ? grpc.credentials.createSsl(readFileSync(env.POSFEE_TLS_CA))
    : grpc.credentials.createInsecure();
  const token = env.POSFEE_TOKEN_FILE ? readFileSync(env.POSFEE_TOKEN_FILE, "utf8") : env.POSFEE_TOKEN;
  const metadata = new grpc.Metadata();
  if (token) metadata.set("authorization", `Bearer ${token.trim()}`);
  return {
    control: new api.ControlService(target, credentials),
    records: new api.RecordService(target, credentials),
    metadata,
  };
}

async function runRound({ control, metadata }, roundId, instrumentId, rate) {
  const run = promisify(control.runPositionFeeRound).bind(control);
  const charges = [{ instrumentId, simpleRate: { rate, useMarkPrice: true } }];
  // After a time-out, send the same ID again: a round that has run answers ALREADY_EXISTS.
  const { round } = await run({ roundId, charges }, metadata, { deadline: Date.now() + 60_000 });
  for (const total of round.assets) {
    console.log(`round ${round.roundId} charged ${total.fees} ${total.assetId}`);
  }
  return round;
}

// A consumer would never stop, and would store each sequence as its next afterSequence.
async function follow({ records, metadata }, afterSequence, lastSequence) {
  const stream = records.streamRecords({ afterSequence, follow: true }, metadata);
  for await (const reply of stream) {
    for (const { sequence, kind, accountId, balanceChange, assetId } of reply.records) {
      console.log([sequence, kind, accountId, balanceChange, assetId].filter(Boolean).join(" "));
      if (sequence === lastSequence) {
        stream.on("error", () => {}).cancel(); // Cancelling raises CANCELLED.
        return;
      }
    }
  }
}

if (process.argv.length !== 5) {
  console.error("usage: node round.js ROUND_ID INSTRUMENT RATE");
  process.exit(2);
}
const gateway = connect(process.env);
try {
  const round = await runRound(gateway, ...process.argv.slice(2));
  await follow(gateway, String(BigInt(round.firstSequence) - 1n), round.lastSequence);
} catch (error) {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
}
