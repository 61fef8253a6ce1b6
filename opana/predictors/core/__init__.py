"""What every predictor shares: the network, the options, a solution and the results."""
