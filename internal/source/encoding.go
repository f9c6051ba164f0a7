package source

import (
	"bytes"
	"encoding/binary"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// decode turns data into UTF-8 with no byte-order mark, whose lines end in \n.
func (f *File) decode(data []byte) (text []byte, ok bool) {
	text, ok = data, true
	width, order := detectEncoding(data)
	if width > 1 {
		text, ok = toUTF8(data, width, order)
	}
	text = bytes.TrimLeft(text, "\ufeff")
	if bytes.IndexByte(text, '\r') >= 0 {
		text = unifyLineEnds(text)
	}
	// Web pages and word processors put these where YAML needs plain spaces.
	if noBreakSpace := []byte("\u00a0"); bytes.Contains(text, noBreakSpace) {
		text = bytes.ReplaceAll(text, noBreakSpace, []byte(" "))
	}
	if bytes.IndexByte(text, '\t') >= 0 {
		text = untabEmptyLines(text)
	}
	if !ok {
		f.errorf(positionAfter(text), "the file starts as UTF-%d, but is cut short or damaged here; save it as UTF-8", width*8)
		return nil, false
	}
	return text, f.checkCharacters(text)
}

// detectEncoding returns the bytes in a code unit, and their order. Without a
// byte-order mark, the zeros around a first ASCII character tell (YAML 1.2 §5.2).
func detectEncoding(data []byte) (width int, order binary.ByteOrder) {
	for _, width := range []int{4, 2} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if len(data) < width {
				continue
			}
			if r := codeUnit(data, width, order); r == '\ufeff' || r > 0 && r < utf8.RuneSelf {
				return width, order
			}
		}
	}
	return 1, nil
}

func codeUnit(data []byte, width int, order binary.ByteOrder) rune {
	if width == 2 {
		return rune(order.Uint16(data))
	}
	return rune(order.Uint32(data))
}

// toUTF8 converts UTF-16 or UTF-32, as far as it is valid.
func toUTF8(data []byte, width int, order binary.ByteOrder) (text []byte, ok bool) {
	text = make([]byte, 0, len(data)/width)
	for ; len(data) >= width; data = data[width:] {
		r := codeUnit(data, width, order)
		if width == 2 && utf16.IsSurrogate(r) && len(data) >= 4 {
			data = data[2:]
			if r = utf16.DecodeRune(r, codeUnit(data, width, order)); r == unicode.ReplacementChar {
				return text, false
			}
		}
		if !utf8.ValidRune(r) {
			return text, false
		}
		text = utf8.AppendRune(text, r)
	}
	return text, len(data) == 0
}

func unifyLineEnds(text []byte) []byte {
	unified := make([]byte, 0, len(text))
	for i, b := range text {
		switch {
		case b != '\r':
			unified = append(unified, b)
		case i+1 == len(text) || text[i+1] != '\n':
			unified = append(unified, '\n')
		}
	}
	return unified
}

// untabEmptyLines turns tabs into spaces where they indent nothing, or only a
// comment. YAML allows those, but the parser doesn't.
func untabEmptyLines(text []byte) []byte {
	text = bytes.Clone(text)
	for line := range bytes.Lines(text) {
		if rest := bytes.TrimLeft(line, " \t"); len(rest) == 0 || rest[0] == '\n' || rest[0] == '#' {
			for i := range len(line) - len(rest) {
				line[i] = ' '
			}
		}
	}
	return text
}

// checkCharacters refuses what the YAML parser would refuse without saying
// where, and the line separators that it honours but editors don't show.
func (f *File) checkCharacters(text []byte) bool {
	for i := 0; i < len(text); {
		if b := text[i]; b >= ' ' && b <= '~' || b == '\n' || b == '\t' {
			i++
			continue
		}
		r, size := utf8.DecodeRune(text[i:])
		switch {
		case r == utf8.RuneError && size == 1:
			f.errorf(positionAfter(text[:i]), "byte 0x%02X is not valid UTF-8; save the file as UTF-8", text[i])
			return false
		case IsControl(r):
			f.errorf(positionAfter(text[:i]), "the control character %U can't be in a text file; remove it", r)
			return false
		}
		i += size
	}
	return true
}

// IsControl reports whether r has no place in text. Newline and tab have one.
func IsControl(r rune) bool {
	return unicode.IsControl(r) && r != '\n' && r != '\t' || r == '\u2028' || r == '\u2029' || r == '\ufffe' || r == '\uffff'
}
