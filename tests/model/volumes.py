"""The rolling volume that an asset's tiers go by."""

from posfee.v1 import trade_fees_pb2 as pb


def program_of(book, asset):
    return book.fee_programs.get(asset, pb.FeeProgram())


def _in_window(book, account, asset):
    days = program_of(book, asset).window_days or 30
    fills = book.volumes.get((account, asset), ())
    recent = tuple(each for each in fills if book.today - each[0] < days)
    book.reach("volume left the window", len(recent) < len(fills))
    return recent


def rolling_volume(book, account, asset):
    """On either side, and as a maker."""
    fills = _in_window(book, account, asset)
    return sum(each[1] for each in fills), sum(each[2] for each in fills)


def count_volume(book, account, asset, traded, made):
    if asset in book.fee_programs:
        earlier = _in_window(book, account, asset)
        book.volumes[account, asset] = (*earlier, (book.today, traded, made))
