"""Results describe themselves once, as blocks; one renderer each makes text, HTML and LaTeX of them."""
