"""The default method: a sparse sum of terms, chosen by how well it simulates the data."""
