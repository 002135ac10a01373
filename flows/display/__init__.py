"""What a run says and shows on a terminal, from a flow and from a command alike."""
