"""From time series to equations."""
