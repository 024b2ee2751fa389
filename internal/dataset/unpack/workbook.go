package unpack

import (
	"archive/zip"
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// streamedFrom is the size from which excelize keeps a sheet, or the texts that the
// sheets share, in a temporary file rather than in memory.
const streamedFrom = 1 << 20

// openWorkbook makes src one sheet of a workbook. That is slow to read, so it is turned
// into text once, in a temporary file.
func (u *unpacker) openWorkbook(files []*zip.File) error {
	folder, err := os.MkdirTemp("", "ringdht-*")
	if err != nil {
		return protocol.Failf(protocol.BadRequest, "cannot unpack it: %v; set TMPDIR to a writable folder", err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "cells.xlsx")
	var parts partChecker
	if err := u.copyCellParts(files, path, &parts); err != nil {
		return err
	}
	var choice sheetChoice
	out, in := io.Pipe()
	done := make(chan error)
	go func() {
		err := choice.write(path, u.sheet, in)
		_ = in.CloseWithError(err)
		done <- err
	}()
	src, cleanup, err := dataset.Spool(u.src.Name, u.bounded(out, out))
	_ = out.Close()
	if writing := <-done; !errors.Is(writing, io.ErrClosedPipe) {
		err = cmp.Or(writing, err)
	}
	if err != nil {
		return err
	}
	if len(choice.others) > 0 && u.sheet == "" {
		src.Notes = append(src.Notes, fmt.Sprintf("took the sheet %q, and left out %s; --sheet chooses another", choice.name, listed(choice.others)))
	}
	src.Notes = append(src.Notes, parts.notes()...)
	src.SheetWidth = choice.width
	u.src, u.cleanups = src, append(u.cleanups, cleanup)
	return nil
}

// sheetChoice is the sheet that was written.
type sheetChoice struct {
	name   string
	others []string
	width  int
}

// write writes the named sheet, or else the first that is visible and has a cell.
func (c *sheetChoice) write(path, wanted string, w io.Writer) (err error) {
	defer func() {
		if r := recover(); r != nil { // excelize trusts a workbook's references
			err = damaged("workbook", fmt.Errorf("%v", r))
		}
	}()
	// The short date of a sheet follows its reader's locale, so it has no one look.
	book, err := excelize.OpenFile(path, excelize.Options{TmpDir: filepath.Dir(path), UnzipXMLSizeLimit: streamedFrom, ShortDatePattern: "yyyy-mm-dd"})
	if err != nil {
		return damaged("workbook", err)
	}
	defer func() { _ = book.Close() }() // it is only read
	names := book.GetSheetList()
	for i, name := range names {
		if visible, _ := book.GetSheetVisible(name); wanted == "" && !visible || wanted != "" && !strings.EqualFold(name, wanted) {
			continue
		}
		c.name, c.others = name, slices.Delete(slices.Clone(names), i, i+1)
		if err := c.writeRows(book, w); err != nil || c.width > 0 {
			return err
		}
	}
	switch {
	case len(names) == 0:
		return damaged("workbook", errors.New("it lists no sheet"))
	case wanted == "":
		return fmt.Errorf("none of its visible sheets has a cell with text; its sheets are %s", listed(names))
	case c.name == "":
		return protocol.Failf(protocol.BadRequest, "it has no sheet %.60q; give --sheet one of %s", wanted, listed(names))
	}
	return fmt.Errorf("its sheet %q has no cell with text", c.name)
}

// writeRows writes nothing for a sheet without text.
func (c *sheetChoice) writeRows(book *excelize.File, w io.Writer) error {
	rows, err := book.Rows(c.name)
	if err != nil {
		return damaged("workbook", err)
	}
	defer func() { _ = rows.Close() }() // it is only read
	out := bufio.NewWriterSize(w, 64<<10)
	var pending []byte // empty rows wait here for one with text
	for rows.Next() {
		cells, err := rows.Columns()
		if err != nil {
			return damaged("workbook", err)
		}
		if pending = dataset.AppendSheetRow(pending, cells); len(cells) == 0 {
			continue
		}
		if _, err := out.Write(pending); err != nil {
			return err
		}
		pending, c.width = pending[:0], max(c.width, len(cells))
	}
	return cmp.Or(damaged("workbook", rows.Error()), out.Flush())
}
