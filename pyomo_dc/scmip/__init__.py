"""The algorithm of Okuno and Ikebe, arXiv:1702.00553."""
