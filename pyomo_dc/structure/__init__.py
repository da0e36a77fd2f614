"""What a problem's rows show of its structure. Analysis only: the moves that use it are in `search/`."""
