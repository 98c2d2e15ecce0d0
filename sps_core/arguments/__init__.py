"""Checks at the door of a public function. Whatever lies behind it trusts its arguments."""
