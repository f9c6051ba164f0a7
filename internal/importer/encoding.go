package importer

import (
	"bytes"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]*)["']`)

// decode turns data into UTF-8 whose lines end in \n.
func (r *report) decode(data []byte) ([]byte, error) {
	if len(data) > vpn.MaxFileSize {
		return nil, r.errorf(place{1, 1}, "the file is larger than %d MiB, the most that VNS reads; is it the right file?", vpn.MaxFileSize>>20)
	}
	text, marked, ok := source.Unicode(data)
	if !ok {
		return nil, r.errorf(placeAfter(text), "the file starts as UTF-16 or UTF-32, but is cut short or damaged here; save it as UTF-8")
	}
	if before, _, ok := bytes.Cut(text, []byte{0}); ok {
		return nil, r.errorf(placeAfter(before), "this is a NUL byte, so the file is not text; if it is compressed, unpack it first")
	}
	if before, _, ok := bytes.Cut(text, []byte("\x1b[")); ok {
		return nil, r.errorf(placeAfter(before), "this is a terminal's colour code; save the file without them")
	}
	declared := ""
	if m := declaredEncoding.FindSubmatch(text); m != nil && !marked {
		declared = string(m[1])
	}
	if table := findCharmap(declared); table != nil {
		return table.NewDecoder().Bytes(text)
	}
	valid := validPrefix(text)
	switch name := fold(declared); {
	case name != "" && !strings.HasPrefix(name, "utf") && !strings.HasSuffix(name, "ascii") && utf8.RuneCount(valid) != len(text):
		return nil, r.errorf(place{1, 1}, "VNS can't read the encoding %s; save the file as UTF-8", source.Quote(declared))
	case len(valid) == len(text):
		return text, nil
	case utf8.RuneCount(valid) < len(valid) || marked:
		return nil, r.errorf(placeAfter(valid), "the file starts as UTF-8, but is cut short or damaged here; save it as UTF-8")
	}
	// Latin-1 is GML's own encoding, and what Windows saves is a superset of it.
	r.warnf(placeAfter(valid), "this is not UTF-8, so it is read as Latin-1")
	return charmap.Windows1252.NewDecoder().Bytes(text)
}

func validPrefix(text []byte) []byte {
	for i := 0; i < len(text); {
		r, size := utf8.DecodeRune(text[i:])
		if r == utf8.RuneError && size == 1 {
			return text[:i]
		}
		i += size
	}
	return text
}

// findCharmap knows the encodings of one byte. The others' tables are too large to carry.
func findCharmap(name string) *charmap.Charmap {
	name = strings.NewReplacer("latin1", "iso88591", "latin2", "iso88592", "cp", "windows").Replace(fold(name))
	for _, e := range charmap.All {
		if table, ok := e.(*charmap.Charmap); ok && fold(table.String()) == name {
			return table
		}
	}
	return nil
}

var separators = strings.NewReplacer(" ", "", "-", "", "_", "")

// fold makes the spellings of a word the same.
func fold(word string) string { return strings.ToLower(separators.Replace(word)) }
