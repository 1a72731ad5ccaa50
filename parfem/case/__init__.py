"""From a case file to typed, checked values."""
