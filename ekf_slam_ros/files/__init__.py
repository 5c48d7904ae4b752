"""Reading and writing: bags, logs, public data sets, maps, parameters and results."""
