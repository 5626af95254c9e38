"""Every rule that judges a study, each beside its threshold and its words. A method may add its own."""
