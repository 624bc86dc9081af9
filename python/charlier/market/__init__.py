"""Market files: from a download or a table of quotes to forwards and implied vols."""

from charlier.market.chain import Chain
from charlier.market.reader import read_chain

__all__ = ["Chain", "read_chain"]
