"""Formats that are not read. They are told by their first bytes, so that a refusal names them."""

import re
import zipfile

from censoro.errors import DataError

_EXPORT = "Export the table as CSV."
_UNPACK = "Unpack it."
_FROM_R = "In R, load it and save the table with write.csv."
_UNLOCK = "Save a copy without the password."
_FORMATS = (
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "Restore it with PROC CIMPORT, as .sas7bdat."),
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalog of formats", "Give the .sas7bdat file instead."),
    (rb".{40}ASCII SPSS PORT FILE", "an SPSS portable file", "Save it as .sav."),
    (rb".{8}ENCRYPTEDSAV", "an SPSS file that is locked by a password", _UNLOCK),
    (rb"RD[ABX][23]\n", "an R workspace (.RData)", _FROM_R),
    (rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0", "an R object (.rds)", _FROM_R),
    (rb"ARROW1\0\0|FEA1\0", "an Arrow or Feather file", "Save it as Parquet."),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\x89HDF\r\n|CDF[\x01\x02\x05]", "HDF5 or NetCDF", "Use cs.load for a fit, or export CSV."),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{8}DUCK.\0", "a DuckDB database", _EXPORT),
    (rb"\0\x01\0\0Standard (?:Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"\x80(?:[\x02\x03][]c}(]|[\x04\x05]\x95)", "a Python pickle", _EXPORT),
    (rb"BZh\d1AY&SY", "compressed by bzip2", _UNPACK),
    (rb"\xfd7zXZ\0", "compressed by xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed by Zstandard", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
    (rb"\{\\rtf", "an RTF document", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89PNG\r\n", "a PNG image", _EXPORT),
    (rb"\xff\xd8\xff", "a JPEG image", _EXPORT),
    (rb"II\*\0|MM\0\*", "a TIFF image", _EXPORT),
)
_MARKUP = re.compile(rb"(?i)(?:\xef\xbb\xbf)?\s*(?:<(?:!doctype|html|table|\?xml)|%PDF|\[?\s*\{)")
# Zip archives by a member, and older Office files by a stream.
_MEMBERS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "content.xml": "an OpenDocument file that is not a spreadsheet",
}
_STREAMS = {
    "EncryptedPackage": ("an Office file that is locked by a password", _UNLOCK),
    "WordDocument": ("a Word document", _EXPORT),
}


def refuse_known(content: bytes, source: str) -> None:
    """Refuse content that is of a known format other than delimited text."""
    for mark, name, remedy in _FORMATS:
        if re.match(mark, content, re.DOTALL):
            raise _refusal(source, name, remedy)
    if _MARKUP.match(content):
        raise DataError(f"{source} holds HTML, XML, JSON or PDF. Save it as CSV or .xlsx.")


def other_archive(archive: zipfile.ZipFile, source: str) -> DataError:
    """The error for a zip archive that is neither .xlsx nor .ods."""
    for member in _MEMBERS.keys() & archive.namelist():
        return _refusal(source, _MEMBERS[member], "Save the table as .xlsx or CSV.")
    return DataError(
        f"{source} is a zip archive, but not an .xlsx or .ods workbook. Unpack it, or save it as "
        ".xlsx or CSV."
    )


def refuse_office(content: bytes, source: str) -> None:
    """Name a file that starts as an .xls workbook does, but could not be opened as one."""
    for stream, (name, remedy) in _STREAMS.items():
        if stream.encode("utf-16-le") in content:
            raise _refusal(source, name, remedy) from None


def _refusal(source: str, name: str, remedy: str) -> DataError:
    return DataError(f"{source} is {name}, which censoro does not read. {remedy}")
