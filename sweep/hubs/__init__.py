"""The forecast hubs of the hubverse: their rules, their files, and the forecasts of other teams."""
