"""Where workers come from: this machine, a batch scheduler, or a cluster that exists."""
