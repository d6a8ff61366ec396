"""Rankings, figures and the leaderboard page."""
