"""What is said of forecasts and of backtests."""
