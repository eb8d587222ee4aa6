"""The web page shows what the library returns, and decides nothing itself."""
