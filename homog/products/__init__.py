"""What a weather service publishes: normals, annual and seasonal series, trends, and indices of daily extremes.

Each function takes a result, records, or the paths of either, and gives a Dataset for `to_table` or `write_product`.
"""

from homog.products.annual import series
from homog.products.extremes.calculation import indices
from homog.products.normal import normals
from homog.products.output import to_table, write_product
from homog.products.trend import trends

__all__ = ["indices", "normals", "series", "to_table", "trends", "write_product"]
