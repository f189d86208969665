"""GDAL's settings under which no source file makes it use the network or run code."""

GDAL_OFFLINE = {
    # The only address that /vsicurl/, /vsis3/ and their like may open.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # Drivers make their own requests. curl gives up on this proxy before it connects anywhere.
    "GDAL_HTTP_PROXY": "no-network://",
    "GDAL_HTTPS_PROXY": "no-network://",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    # Else it leaves an index beside a large .gz source.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
}

LINKING_DRIVERS = {
    *("VRT", "GTI", "DERIVED", "MRF", "STACIT", "STACTA", "KMLSUPEROVERLAY", "MAP", "GDALG", "MEM"),
    *("WMS", "WMTS", "WCS", "HTTP", "OGCAPI", "DAAS", "EEDAI", "PLMOSAIC", "PLSCENES", "NGW"),
}
"""Raster formats that hold the addresses of other files or of servers, instead of pixels."""
