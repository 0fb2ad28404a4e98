"""Results as JSON, CSV, Arrow and Parquet, and as runs store them."""
