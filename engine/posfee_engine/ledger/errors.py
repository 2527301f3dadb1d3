"""Typed refusals. Each says whose fault it is, and carries a reason and figures for programs."""


class PosfeeError(Exception):
    def __init__(self, reason: str, message: str, /, **details: object) -> None:
        super().__init__(message)
        self.reason = reason
        self.details = {name: str(value) for name, value in details.items()}


class Invalid(PosfeeError):
    """The request is wrong whatever the ledger holds, or does not fit what it names."""

    def __init__(
        self, field: str, problem: str, /, reason: str = "INVALID_FIELD", **details: object
    ) -> None:
        super().__init__(reason, f"{field}: {problem}", field=field, **details)


class NotFound(PosfeeError):
    """The request names something that the ledger does not hold."""


class AlreadyExists(PosfeeError):
    """The request uses an ID that is taken."""


class Refused(PosfeeError):
    """The request is sound, and the ledger's present state forbids it."""


class Denied(PosfeeError):
    """The caller is known, and may not do this."""


class OutOfRange(PosfeeError):
    """The request asks for records that the journal does not hold."""


class Unavailable(PosfeeError):
    """The store did not answer. The same request may be sent again."""


class Exhausted(PosfeeError):
    """Memory, disk or a quota is used up. The same request may be sent again."""


class DataLoss(PosfeeError):
    """What is stored is damaged, or is not the history that was seen before."""


class BadSetup(PosfeeError):
    """The store or a setting is unfit, and only an operator can mend it."""
