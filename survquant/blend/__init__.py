"""The default curve: exact local fits, blended into one smooth function, with its intervals."""
