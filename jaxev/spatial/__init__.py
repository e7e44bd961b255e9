"""Borrowing strength across sites: a second stage over their estimates."""
