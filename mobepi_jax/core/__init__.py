"""What models and the engine agree on: parameters, outputs, statuses and costs."""
