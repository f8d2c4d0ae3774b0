"""The viewer: a page that explores runs on a map, and needs no other file and no network."""
