"""A slow, obvious model of the ledger, in dicts and Fractions, sharing no code with the engine."""

import pytest

pytest.register_assert_rewrite("tests.model.comparison", "tests.model.twins")
