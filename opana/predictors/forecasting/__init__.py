"""From a model and its options to a Forecast, whichever solver answers each point."""
