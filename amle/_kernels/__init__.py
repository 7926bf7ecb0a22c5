"""The engine: from a Request to running code, interpreted at once and compiled when that pays."""
