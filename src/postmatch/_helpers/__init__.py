"""Small pieces that every layer shares: groups, linear algebra, threads, wording."""
