"""The ETCCDI's indices of daily extremes."""
