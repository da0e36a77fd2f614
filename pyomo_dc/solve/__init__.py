"""From a model and options to a report, for every interface."""
