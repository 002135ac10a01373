"""The ways to solve a scenario, each a module or a folder. `table` lists them."""
