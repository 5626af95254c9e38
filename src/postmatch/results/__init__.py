"""The stages of a study, their tables, and the findings that follow from them."""
