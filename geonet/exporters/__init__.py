"""Everything that writes a plan out: GeoPackage, QGIS styles, report, workbook and picture."""
