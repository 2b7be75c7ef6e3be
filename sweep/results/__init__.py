"""What a sweep leaves behind: the store, the Dataset and its file."""
