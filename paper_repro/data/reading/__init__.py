"""From a user's file to a matrix and labels."""
