"""What imports and exports agree on about spreadsheets."""

# An export puts an apostrophe before these, so that a spreadsheet runs no formula.
FORMULA_STARTS = ("=", "+", "-", "@", "'", "\uff1d", "\uff0b", "\uff0d", "\uff20")
