package dataset

import (
	"bytes"
	"errors"
	"path/filepath"
	"strings"
)

// foreignFormats are told by their first bytes, and refused by name. Package unpack has
// opened the archives and workbooks by now, except where a caller does without it.
var foreignFormats = []struct{ prefix, problem string }{
	{"PK\x03\x04", "it is a workbook or a zip archive, which cannot be read here; save the sheet as CSV, or unpack it"},
	{"\x1f\x8b", "it is compressed with gzip, which cannot be read here; unpack it first"},
	{"\xd0\xcf\x11\xe0", "it is an Excel workbook in the old .xls format, or one with a password; save it as .xlsx without a password, or as CSV"},
	{"\xfd7zXZ\x00", "it is compressed with xz; unpack it first, as in: xzcat FILE | dhtctl load -"},
	{"\x28\xb5\x2f\xfd", "it is compressed with zstd; unpack it first, as in: zstdcat FILE | dhtctl load -"},
	{"7z\xbc\xaf\x27\x1c", "it is a 7-Zip archive; unpack it first"},
	{"Rar!\x1a\x07", "it is a RAR archive; unpack it first"},
	{"SQLite format 3\x00", "it is an SQLite database; export one table, as in: sqlite3 -csv -header FILE 'select * from TABLE'"},
	{"PAR1\x15", "it is a Parquet file; convert it to CSV or JSON Lines"},
	{"ARROW1\x00", "it is an Arrow or Feather file; convert it to CSV or JSON Lines"},
	{"ringdht dump ", "it is a dump; use: dhtctl restore"},
	{"version https://git-lfs.github.com/", "it is a Git LFS pointer, not the file that it stands for; fetch that with: git lfs pull"},
	{"/annex/objects/", "it is a git-annex pointer, not the file that it stands for; fetch that with: git annex get"},
	{"%PDF-", "it is a PDF document, not CSV; save the table as CSV"},
	{"```", "it starts with a Markdown fence; remove it and the closing one"},
	{"<?xml", "it is an XML document or workbook, not CSV; save the table as CSV"},
	{"<!DOCTYPE", "it is a web page, not CSV; download the raw file"},
	{"<!doctype", "it is a web page, not CSV; download the raw file"},
	{"<html", "it is a web page, not CSV; download the raw file"},
	{"<HTML", "it is a web page, not CSV; download the raw file"},
}

// leadingSpace may stand before the first sign of a file's format.
const leadingSpace = " \t\r\n" + byteOrderMark

// refuseForeign names the format of a file that is not a table that can be read.
func refuseForeign(head []byte) error {
	const tarMagicAt = 257
	if len(head) > tarMagicAt && head[tarMagicAt-1] == 0 && bytes.HasPrefix(head[tarMagicAt:], []byte("ustar")) {
		return errors.New("it is a tar archive; unpack it first")
	}
	for _, format := range foreignFormats {
		if bytes.HasPrefix(bytes.TrimLeft(head, leadingSpace), []byte(format.prefix)) {
			return errors.New(format.problem)
		}
	}
	return nil
}

// extension is that of a file's name in lower case, without any of a compression.
func extension(name string) string {
	name = strings.ToLower(name)
	return filepath.Ext(strings.TrimSuffix(strings.TrimSuffix(name, ".gz"), ".bz2"))
}
