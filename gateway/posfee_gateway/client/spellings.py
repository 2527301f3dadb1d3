"""Which account a typed or imported ID means, where Unicode has several ways to write it.

"Zoë" can end in one character (NFC) or in an "e" and a combining accent (NFD). Both look the same,
but the ledger compares bytes, so it would open two accounts.
"""

import unicodedata
from collections.abc import Iterable

from posfee.v1.state_pb2 import GetAccountRequest, StreamStateOfWorldRequest
from posfee_gateway.client.connection import Connection
from posfee_gateway.client.errors import InvalidArgument, NotFound

# Past this many IDs, one read of every account is cheaper than a call for each spelling.
_MOST_ASKED_SINGLY = 200


class AccountSpellings:
    """Finds the stored spelling of account IDs. Make one for each command or file.

    An ID means the first of these that the ledger holds: the ID as it was written, its NFC form,
    its NFD form. If the ledger holds none, it means a new account under the NFC form. An ID with
    only one spelling, such as any in ASCII, costs no call.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._asked = 0
        self._stored: set[str] | None = None

    def resolve(self, account_id: str) -> str:
        return self.respelled([account_id]).get(account_id, account_id)

    def respelled(self, account_ids: Iterable[str]) -> dict[str, str]:
        """Of these IDs, each that means an account spelled otherwise, with that spelling."""
        doubtful = set(filter(_has_other_spellings, account_ids))
        self._asked += len(doubtful)
        if self._asked > _MOST_ASKED_SINGLY and self._stored is None:
            self._stored = set(filter(_has_other_spellings, self._every_account()))
        meant = {written: self._meant_by(written) for written in doubtful}
        return {written: stored for written, stored in meant.items() if stored != written}

    def _meant_by(self, written: str) -> str:
        composed = unicodedata.normalize("NFC", written)
        spellings = dict.fromkeys((written, composed, unicodedata.normalize("NFD", written)))
        # The ledger builds its own accounts' IDs from other IDs, byte for byte.
        new = written if written.startswith("system:") else composed
        return next(filter(self._is_stored, spellings), new)

    def _is_stored(self, account_id: str) -> bool:
        if self._stored is not None:
            return account_id in self._stored
        try:
            self._connection.call(GetAccountRequest(account_id=account_id))
        # A spelling may be too long to be an ID, or not be text that a request can carry.
        except (NotFound, InvalidArgument, UnicodeError):
            return False
        return True

    def _every_account(self) -> Iterable[str]:
        for part in self._connection.stream(StreamStateOfWorldRequest()):
            for account in part.accounts:
                yield account.id


def _has_other_spellings(account_id: str) -> bool:
    if account_id.isascii():
        return False
    return not all(unicodedata.is_normalized(form, account_id) for form in ("NFC", "NFD"))
