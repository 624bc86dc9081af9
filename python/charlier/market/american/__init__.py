"""Chains of American options: from their quotes to the forwards and vols of European ones."""
