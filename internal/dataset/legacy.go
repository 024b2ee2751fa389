package dataset

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// This file judges a file that is not UTF-8, and whose encoding the user has not named.

// legacyEncodings are suggested for such a file, if they can decode it.
var legacyEncodings = []string{"cp932", "cp949", "gbk", "big5", "windows-1251"}

// checkWestern reads a file whose given line is not UTF-8, and refuses it if
// Windows-1252 would be a poor guess.
func checkWestern(src Source, line int) error {
	file, err := src.Open()
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	var c census
	for in := bufio.NewReaderSize(file, blockBytes); ; {
		r, size, err := in.ReadRune()
		switch {
		case err == io.EOF:
			return c.judge(src, line)
		case err != nil:
			return err
		case r == 0:
			return errBinary
		}
		c.add(r, size)
	}
}

// census weighs a file's bytes beyond ASCII. In Windows-1252 text they seldom
// happen to form UTF-8 sequences, and seldom stand more than three in a row.
type census struct {
	western   int // UTF-8 sequences for Western letters, accents and punctuation: seldom an accident
	sequences int // other UTF-8 sequences
	strays    int // bytes that are not UTF-8
	run       int
	inRuns    int
}

func (c *census) add(r rune, size int) {
	switch {
	case r < utf8.RuneSelf:
		c.run = 0
		return
	case size == 1:
		c.strays++
	case r < 0x250, 0x300 <= r && r <= 0x30c, 0x2000 <= r && r < 0x20d0:
		c.western++
	case 0x30c < r && r < 0x370:
		// Rare combining marks are what garbled accents look like, as in the World Bank's country file.
		c.strays += size
	default:
		c.sequences++
	}
	if c.run++; c.run > 3 {
		c.inRuns++
	}
}

func (c *census) judge(src Source, line int) error {
	sample, err := (&Table{src: src}).readHead(line)
	if err != nil {
		return err
	}
	if len(sample) > blockBytes { // cut it between two characters
		sample = sample[:bytes.LastIndexAny(sample[:blockBytes], "\r\n ,;\t")+1]
	}
	// Two-byte encodings form UTF-8 sequences by accident, so a few of those prove nothing.
	mostlyStrays := c.strays > c.sequences+2*c.western
	switch {
	case c.strays > c.western && isJapanese(decodeAs("cp932", sample)):
		return fmt.Errorf("line %d is not UTF-8, and looks like Japanese; give --encoding cp932, or save the file as UTF-8", line)
	case mostlyStrays && 5*c.inRuns >= c.strays:
		return fmt.Errorf("line %d is not UTF-8, and does not look like Windows-1252; name the encoding%s, or save the file as UTF-8", line, suggestEncodings(sample))
	case c.western > 0 || 4*c.sequences >= c.strays:
		return fmt.Errorf("line %d is not UTF-8, but other text in the file is; repair that line, or name the encoding%s", line, suggestEncodings(sample))
	}
	return nil
}

// decodeAs returns "" if the text is not valid in the encoding.
func decodeAs(name string, text []byte) string {
	cs := charset{name, findEncoding(name)}
	decoded, err := cs.decoder.NewDecoder().Bytes(text)
	if err != nil || !cs.valid(decoded) {
		return ""
	}
	return string(decoded)
}

// isJapanese looks for full-width kana and punctuation, whose first bytes in cp932 are rare in other encodings.
func isJapanese(text string) bool {
	kana, beyondASCII := 0, 0
	for _, r := range text {
		if r > unicode.MaxASCII {
			beyondASCII++
		}
		if '、' <= r && r <= 'ー' {
			kana++
		}
	}
	return kana > 1 && 10*kana >= beyondASCII
}

func suggestEncodings(sample []byte) string {
	fitting := slices.DeleteFunc(slices.Clone(legacyEncodings), func(name string) bool { return decodeAs(name, sample) == "" })
	if len(fitting) == 0 {
		return " with --encoding"
	}
	return ", as in --encoding " + strings.Join(fitting, " or ")
}
