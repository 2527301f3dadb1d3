"""A client in another language, built from the protos alone."""

import pytest

from tests.support.rig import ROOT, program, run

EXAMPLE = ROOT / "examples" / "node"


def test_node_runs_a_round_and_follows_its_records_over_tls(secured):
    node = program("node")
    if not (EXAMPLE / "node_modules").exists():
        pytest.skip("needs `npm install --prefix examples/node`")
    admin = secured.client("admin")
    admin.asset("USD")
    admin.instrument(mark="50000", inverse_step_size=1_000_000)
    for account, size in (("alice", 2_000_000), ("bob", -800_000)):
        admin.deposit(account, "100")
        admin.hold(account, size, "50000")

    first, second = (
        run(
            *(node, EXAMPLE / "round.js", "fee-1", "BTC", "0.0001"),
            POSFEE_TARGET=secured.target.replace("127.0.0.1", "localhost"),
            POSFEE_TLS_CA=secured.authority.cert,
            POSFEE_TOKEN=secured.tokens["admin"],
        )
        for _ in range(2)
    )

    summary, *lines = first.stdout.splitlines()
    assert (first.returncode, summary) == (0, "round fee-1 charged 14.00 USD"), first.stderr
    records = admin.records(round_id="fee-1")
    assert [int(line.split()[0]) for line in lines] == [record.sequence for record in records]
    fees = [line.partition(" positionFee ")[2] for line in lines if "positionFee" in line]
    assert fees == ["alice -10.00 USD", "bob -4.00 USD"]
    assert (second.returncode, "ALREADY_EXISTS" in second.stderr) == (1, True)
    assert admin.balance("alice") == "90.00"
