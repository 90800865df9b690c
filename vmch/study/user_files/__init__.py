"""Which of the user's files a run depends on, found without running any of them."""
