"""pyGSTi's text files."""
