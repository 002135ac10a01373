"""What a header or a cell says: the vocabulary, clock times and dates."""
