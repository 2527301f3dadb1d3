"""Every limit on what the API accepts. `docs/api.md` lists them."""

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
# The insurance fund may be left with a whole side of an instrument, and a size is an int64.
MAX_SIDE_CONTRACTS = 2**63 - 1
MAX_PRICE = 10**18

# These two keep the state of the world, a round's summary and an account under 4 MiB each.
MAX_ASSETS = 500
MAX_INSTRUMENTS = 4_000
MAX_CONSUMERS = 1_000

MAX_REQUEST_BYTES = 64 << 20
MAX_BATCH_ROWS = 100_000
# Messages and items of lists, at any depth.
MAX_REQUEST_ITEMS = 500_000
# Fields of any kind, known or not, at any depth.
MAX_REQUEST_FIELDS = 2_500_000

MAX_PAGE_SIZE = 1_000
MAX_REVENUE_ROWS = 2_000
# A statement's token is the longest, with a balance in each of the ledger's assets.
MAX_PAGE_TOKEN_BYTES = 65_536
MAX_KINDS = 1_000
MAX_FOUND_REQUESTS = 1_000

MAX_NAMED_ACCOUNTS = 100
MAX_MARK_AGE = timedelta(days=366)

MAX_SCHEDULES = 1_000
# With a slot's time added, it must fit a round's ID.
MAX_SCHEDULE_ID_BYTES = 100
MAX_CRON_CHARACTERS = 500
MAX_GRACE = timedelta(days=1)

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
