"""Every limit on what the ledger accepts."""

from datetime import timedelta

MAX_ID_BYTES = 128
# The ledger builds its own account IDs out of other IDs, so they run longer.
MAX_SYSTEM_ID_BYTES = 1024
MAX_NUMBER_CHARACTERS = 100
MAX_MEMO_BYTES = 500

MAX_ASSET_DECIMALS = 18
PRICE_PLACES = 18
FRACTION_PLACES = 18
RATE_PLACES = 36

MAX_UNITS = 10**38
MAX_SIZE = 10**18
MAX_PRICE = 10**18

# These two keep the state of the world, a round's summary and an account under 4 MiB each.
MAX_ASSETS = 500
MAX_INSTRUMENTS = 4_000
MAX_BATCH_ROWS = 100_000

MAX_NAMED_LIQUIDATIONS = 100
MAX_MARK_AGE = timedelta(days=366)

# The schemes' settings and requests.
MAX_FACTOR = 1_000
MAX_HYSTERESIS_EPOCHS = 366
MAX_LEVERAGE = 10_000
MAX_LIQUIDATED_PARTIES = 1_000
MAX_PROPORTION = 1_000_000
MAX_PROVIDERS = 200
MAX_REWARD_MULTIPLIER = 1_000
MAX_SHAPE_ORDERS = 50
MAX_TIERS = 50
MAX_WINDOW_DAYS = 366
MAX_SAMPLE_DURATION = timedelta(days=366)

REQUEST_ID_LIFETIME = timedelta(days=7)
