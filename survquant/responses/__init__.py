"""One file for each way in which a response is incomplete."""
