"""Two levels of mixing: outbreaks within households, joined by contacts in the community."""
