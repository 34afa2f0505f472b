"""What comes after the data: horizons, what-ifs, and the forecasts of a posterior and of matches."""
