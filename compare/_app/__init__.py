"""The web page. It shows what the library returns, and decides nothing itself."""
