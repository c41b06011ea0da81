"""The public functions, which put the layers together. Import them from `market_sim`."""
