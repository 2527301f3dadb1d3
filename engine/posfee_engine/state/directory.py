"""Finding accounts by the start of their ID, in order of ID."""

import numpy as np
import pyarrow as pa

from posfee_engine.engine import Engine
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ints import Mask


def matching(ids: pa.Array, prefix: str) -> Mask:
    import pyarrow.compute as pc  # Slow to load, and a restart has no use for it.

    found: Mask = pc.starts_with(ids, prefix).to_numpy(zero_copy_only=False)
    return found


def accounts_by_id(
    engine: Engine, asset: Asset | None, prefix: str, after: str, count: int
) -> tuple[list[str], int]:
    """The first matching IDs after one, and how many match in all."""
    import pyarrow.compute as pc

    with engine.reading() as (ledger, _):
        ids = ledger.accounts.as_arrow()
        holders = ledger.balances[asset.index].holders() if asset else slice(None)
    listed = np.zeros(len(ids), np.bool_)
    listed[holders] = True
    found = ids.filter(listed & matching(ids, prefix))
    later = found.filter(pc.greater(found, after))
    first = later.take(pc.bottom_k_unstable(later, count)) if len(later) > count else later
    return sorted(first.to_pylist()), len(found)
