"""The diagram editor's server. The page in `page/` is built from the repository's `editor/`."""
