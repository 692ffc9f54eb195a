"""The work of `homog detect`, which loads only when it runs."""
