"""The `searcher` command. This package alone prints and exits."""
