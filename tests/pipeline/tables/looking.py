"""Ways to look at a table in a test."""


def lists(table):
    return {name: values.tolist() for name, values in table.values.items()}


def arrivals(table):
    return table.values["arrivals"].tolist()


def noticed(table, words):
    return any(words in notice for notice in table.notices)
