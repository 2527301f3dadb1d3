"""Records, the state and statements as CSV or Parquet, with exact decimals."""
