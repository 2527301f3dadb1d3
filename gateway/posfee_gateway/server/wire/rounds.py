"""What the requests of a round and of a schedule share."""

from posfee_gateway.server.wire.fields import Fields


def liquidation_cap(fields: Fields) -> int | None:
    name = "max_liquidated_accounts"
    return fields.integer(name, 0, 2**63 - 1) if fields.has(name) else None
