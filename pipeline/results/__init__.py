"""From a store to decisions: opening it, the `Dataset.sbc` accessor, plots and tables."""
