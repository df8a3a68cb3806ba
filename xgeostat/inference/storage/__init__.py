"""The stored forms of a fit and a posterior, which say what was found and not how."""
