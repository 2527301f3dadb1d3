"""Reads a whole ledger with whichever client is first on PYTHONPATH, and prints what it saw."""

import json
import sys

from posfee.v1 import records_pb2
from posfee_gateway import client

with client.Client(sys.argv[1]) as gateway:
    records = [
        [record.sequence, record.kind, record.account_id, str(record.balance_change or 0)]
        for record in gateway.records()
    ]
    seen = {
        "modules": [client.__file__, records_pb2.__file__],
        "records": records,
        "batched": sum(each.batch.num_rows for each in gateway.record_batches()),
        "rounds": [each.round_id for each in gateway.rounds()],
        "balance": str(gateway.get_account("ann").account.balances[0].balance),
    }
print(json.dumps(seen))
